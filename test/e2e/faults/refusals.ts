// An API server that keeps refusing one kind of write, and what must hold meanwhile. Each refusal has an account that
// no random change touches, so that it is certain which writes are needed.
import { type ProxiedRequest, eventually } from '../../testbed/index.ts';
import { refOf } from './actions.ts';
import { type Stage, awaitAdmitted } from './stage.ts';

const PATHS = {
  Secrets: /\/secrets/,
  'account status': /\/natsaccounts\/[^/]+\/status/,
  'user status': /\/natsusers\/[^/]+\/status/,
  ConfigMaps: /\/configmaps/,
};
export type Target = keyof typeof PATHS;

export interface Refusal {
  target: Target;
  status: 403 | 409 | 422 | 500 | 503;
  account: string;
}

export class Refusals {
  #withdraw = () => {};
  #suspended = false;

  constructor(readonly stage: Stage) {}

  async begin({ target, status, account }: Refusal) {
    const { t, actions, faults } = this.stage;
    await faults.heal();
    await actions.make({ do: 'account', name: account });
    await actions.make({ do: 'user', name: `${account}-leaver`, set: { account } });
    await awaitAdmitted(this.stage, [`${account}-leaver`]);
    const match = ({ isWrite, path }: ProxiedRequest) => isWrite && !this.#suspended && PATHS[target].test(path);
    this.#withdraw = t.proxy.inject({ status, times: Infinity, match });
  }

  async suspended(wait: () => Promise<void>) {
    this.#suspended = true;
    await wait();
    this.#suspended = false;
  }

  async checkAndEnd({ target, account }: Refusal) {
    const { history, actions, faults, oracle, timeout } = this.stage;
    const newcomer = `${account}-newcomer`;
    const deleteAccount = () => actions.make({ do: 'delete', kind: 'NatsAccount', name: account });
    await faults.heal();
    await actions.make({ do: 'user', name: newcomer, set: { account } });
    await actions.make({ do: 'delete', kind: 'NatsUser', name: `${account}-leaver` });
    await oracle.awaitDeletedRefused(timeout);

    // Of all that an account in the operator's namespace does, only its deletion needs a ConfigMap.
    if (target === 'ConfigMaps') await deleteAccount();
    if (target !== 'user status') await this.#told('NatsAccount', account, target !== 'account status');
    if (target === 'Secrets' || target === 'user status') await this.#told('NatsUser', newcomer, target === 'Secrets');
    history.note(`${target} refused`);

    this.#withdraw();
    await actions.make({ do: 'delete', kind: 'NatsUser', name: newcomer });
    if (target !== 'ConfigMaps') await deleteAccount();
  }

  /** With the API server's words: in status where that can be written, and else in an event. */
  async #told(kind: string, name: string, inStatus: boolean) {
    const { t, timeout } = this.stage;
    const ref = refOf(kind, name);
    if (inStatus)
      return void (await t.condition(ref, 'Stalled', { reason: 'WriteRefused', message: 'injected', timeout }));
    const told = async () =>
      (await t.events(ref)).some(({ reason, message }) => reason === 'WriteRefused' && message.includes('injected'));
    await eventually(told, { what: `a WriteRefused event about ${name}`, timeout });
  }
}
