// What the trials work with.
import { type Scenario, eventually } from '../../testbed/index.ts';
import type { Actions } from './actions.ts';
import { admittedBy } from './client.ts';
import type { Faults } from './faults.ts';
import type { History } from './history.ts';
import type { Model } from './model.ts';
import type { Oracle } from './oracle.ts';
import type { Streams } from './streams.ts';

export interface Stage {
  t: Scenario;
  model: Model;
  history: History;
  actions: Actions;
  faults: Faults;
  oracle: Oracle;
  streams: Streams;
  /** How long a promise may take to come true, in milliseconds. */
  timeout: number;
}

/** Without this, a later refusal of these users would show nothing. */
export async function awaitAdmitted({ history, oracle, timeout }: Stage, users: string[]) {
  for (const user of users) {
    const last = () => history.of(user).at(-1)!;
    for (const server of await eventually(() => oracle.serversOf(last()), { what: `a JWT of ${user}`, timeout })) {
      const admitted = () => admittedBy(server, last().creds);
      await eventually(admitted, { what: `${server.name} to admit ${user}`, timeout });
    }
  }
}
