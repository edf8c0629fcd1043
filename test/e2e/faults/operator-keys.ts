// The operator's signing keys: the restarts that a platform team owes a rotation, and what must hold after them.
import { type KubeObject, type NatsServer, type Scenario, conditionsOf } from '../../testbed/index.ts';
import { refOf } from './actions.ts';
import { type History, claimsOf } from './history.ts';
import type { Model } from './model.ts';

const conditionOf = (object: KubeObject, type: string) => conditionsOf(object).find((each) => each.type === type);
const operatorJwtOf = async (server: NatsServer): Promise<string> =>
  (await server.monitor('varz')).trusted_operators_jwt[0];

export class OperatorKeys {
  /** The key that each name had in a settled state. A name that was dropped never comes back. */
  readonly #keys = new Map<string, string>();

  constructor(
    readonly t: Scenario,
    readonly model: Model,
    readonly history: History,
  ) {}

  /** How many keys have left the servers. */
  get dropped() {
    return [...this.#keys.keys()].filter((name) => !this.model.operatorKeys.includes(name)).length;
  }

  /** Restarts, one at a time, only the servers that `RestartRequired` names. Tells whether there were any. */
  async restartAsAsked() {
    const { t } = this;
    const asked = conditionOf(await t.get(refOf('NatsOperator', 'root')), 'RestartRequired');
    let restarted = false;
    for (const server of t.nats.servers.filter(
      ({ name }) => asked?.status === 'True' && asked.message.includes(name),
    )) {
      const authConf = await t.authConf();
      // The condition may not show the last restart yet.
      if (authConf.includes(await operatorJwtOf(server))) continue;
      await server.restart(authConf);
      await t.nats.routed();
      restarted = true;
    }
    return restarted;
  }

  async compare() {
    const { t, model, history } = this;
    const operator = await t.get(refOf('NatsOperator', 'root'));
    const { jwt, signingKey } = operator.status;
    const listed: string[] = claimsOf(jwt).nats.signing_keys;
    const inOrder = [signingKey, ...listed.filter((key) => key !== signingKey)];
    const names = model.operatorKeys;
    const problems: string[] = [];
    const rotating = conditionOf(operator, 'Rotating');
    if (rotating) problems.push(`The operator is still rotating: ${rotating.message}`);
    if (conditionOf(operator, 'RestartRequired')?.status !== 'False') problems.push('A restart is still required.');
    if (inOrder.length !== names.length) problems.push(`The operator has ${inOrder.length} keys for ${names}.`);
    for (const [name, key] of this.#keys) {
      const [place, wanted] = [inOrder.indexOf(key), names.indexOf(name)];
      if (place !== wanted) problems.push(`The operator's key ${name} is at place ${place}, not ${wanted}.`);
    }
    for (const server of t.nats.servers) {
      if ((await operatorJwtOf(server)) !== jwt) problems.push(`${server.name} runs on an older operator JWT.`);
      for (const account of [...model.signed, 'root-system']) {
        const stored = server.storedJwt(history.identities.get(account)!);
        if (stored && claimsOf(stored).iss === signingKey) continue;
        problems.push(`${server.name} has no JWT of ${account} by the operator's key ${names[0]}.`);
      }
    }
    const accept = () => names.forEach((name, place) => this.#keys.set(name, inOrder[place]));
    return { problems, accept };
  }
}
