import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { onCleanup } from './cleanup.ts';
import { reservePort } from './ports.ts';

/** Stands in front of a loopback port and breaks the network on request. */
export class TcpProxy {
  /** How many connections it has accepted. */
  accepted = 0;
  readonly #server = createServer({ noDelay: true }, (client) => this.#accept(client));
  readonly #sockets = new Set<Socket>();
  /** While silent, what would have happened, in order. */
  #held?: (() => void)[];

  private constructor(
    readonly port: number,
    readonly targetPort: number,
  ) {}

  static async start(targetPort: number): Promise<TcpProxy> {
    const proxy = new TcpProxy(await reservePort(), targetPort);
    onCleanup(() => proxy.refuse());
    await proxy.resume();
    return proxy;
  }

  get natsUrl(): string {
    return `nats://127.0.0.1:${this.port}`;
  }

  /** Drops the open connections. New ones are accepted. */
  cut(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Keeps connections open and accepts new ones, but passes nothing on, not even a close, until `resume`. */
  silence(): void {
    this.#held ??= [];
  }

  /** Drops the open connections and stops listening until `resume`. */
  refuse(): void {
    if (this.#server.listening) this.#server.close();
    this.cut();
  }

  async resume(): Promise<void> {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const step of held) step();
    if (!this.#server.listening) await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
  }

  #accept(client: Socket): void {
    this.accepted++;
    const upstream = connect({ port: this.targetPort, host: '127.0.0.1', noDelay: true });
    this.#forward(client, upstream);
    this.#forward(upstream, client);
  }

  #forward(from: Socket, to: Socket): void {
    const pass = (step: () => void) => (this.#held ? this.#held.push(step) : step());
    this.#sockets.add(from);
    from.on('data', (chunk) => pass(() => to.write(chunk)));
    // An error is always followed by a close.
    from.on('error', () => {});
    from.on('close', () => {
      this.#sockets.delete(from);
      pass(() => to.end());
    });
  }
}
