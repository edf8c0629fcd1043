// What a JWT's `src` and `allowed_connection_types` are compared with.
import { BlockList, isIP } from 'node:net';

/** `kind` and `type` are a server's words. It does not say whether a leaf or an MQTT client came over WebSocket. */
export function connectionTypesOf(kind: string | undefined, type: string | undefined): string[] {
  if (kind === 'Leafnode') return ['LEAFNODE', 'LEAFNODE_WS'];
  if (type === 'mqtt') return ['MQTT', 'MQTT_WS'];
  return [type === 'websocket' ? 'WEBSOCKET' : 'STANDARD'];
}

/** `networks` are in CIDR form. One that is not holds no address. */
export function isInNetworks(host: string, networks: string[]): boolean {
  const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [address = '', bits] of networks.map((network) => network.split('/'))) {
    const fits = Number(bits) >= 0 && Number(bits) <= (isIP(address) === 6 ? 128 : 32);
    if (isIP(address) && fits) list.addSubnet(address, Math.floor(Number(bits)), familyOf(address));
  }
  return isIP(host) !== 0 && list.check(host, familyOf(host));
}
