import { type Server, clusterOf, coversOwnPeers } from './survey.ts';

/** Remembers the servers that have been seen, to tell whether one is away. When in doubt, one is. */
export class Roster {
  readonly #names = new Set<string>();
  #most = 0;

  note(servers: readonly Server[]): void {
    this.#most = Math.max(this.#most, servers.length);
    // A server with no name goes by its id, which does not survive a restart.
    for (const { id, name } of servers) if (name !== id) this.#names.add(name);
  }

  allPresent(servers: readonly Server[]): boolean {
    if (servers.length < this.#most || !coversOwnPeers(servers)) return false;
    if ([...this.#names].some((name) => !servers.some((server) => server.name === name))) return false;
    return servers.every((server) => {
      const members = clusterOf(server, servers);
      // A server may or may not list itself, but together the members name everybody.
      const routes = new Set(members.flatMap(({ routeUrls }) => routeUrls)).size;
      const withJetStream = servers.filter(({ jetStream }) => jetStream).length;
      return members.length >= (routes > 0 ? Math.max(routes, 2) : 1) && withJetStream >= server.jetStreamSize;
    });
  }
}
