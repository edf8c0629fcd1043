// Carries out the steps of episodes that are neither a change nor a passing fault. Most have a promise to check.
import { refOf } from './actions.ts';
import { Crowding, type FillStage } from './crowding.ts';
import type { Episode } from './episodes.ts';
import { type Refusal, Refusals } from './refusals.ts';
import { takeCopy } from './restore.ts';
import { awaitRotated } from './rotation.ts';
import { type Stage, awaitAdmitted } from './stage.ts';

export type Trial =
  | { do: 'admitted'; users: string[]; unhealed?: boolean }
  | ({ do: 'refuse' | 'allow' } & Refusal)
  | { do: 'fill'; stage: FillStage; account: string }
  | { do: 'stream'; account: string; storage?: 'memory' }
  | { do: 'stopFor' | 'protected'; account: string; stopped?: 'holder' | 'all' }
  | { do: 'rotated'; account: string }
  | { do: 'endured'; episode: Episode }
  | { do: 'copy' | 'restore' | 'pruned' };

const NAMES = [
  ...['admitted', 'refuse', 'allow', 'fill', 'stream', 'stopFor', 'protected'],
  ...['rotated', 'endured', 'copy', 'restore', 'pruned'],
];

export class Trials {
  readonly refusals: Refusals;
  #crowding?: Crowding;
  #restore?: () => Promise<void>;

  constructor(readonly stage: Stage) {
    this.refusals = new Refusals(stage);
  }

  knows(step: { do: string }): step is Trial {
    return NAMES.includes(step.do);
  }

  async run(trial: Trial) {
    const { stage } = this;
    const { faults, streams, timeout } = stage;
    switch (trial.do) {
      case 'admitted':
        if (!trial.unhealed) await faults.heal();
        return awaitAdmitted(stage, trial.users);
      case 'refuse':
        return this.refusals.begin(trial);
      case 'allow':
        return this.refusals.checkAndEnd(trial);
      case 'fill':
        if (trial.stage === 'begin') this.#crowding = new Crowding(stage, trial.account);
        await faults.heal();
        return this.#crowding![trial.stage]();
      case 'stream':
        return streams.create(trial.account, trial.storage);
      case 'stopFor':
        return this.#stopFor(trial.account, trial.stopped === 'all');
      case 'protected':
        return streams.awaitProtected(trial.account, trial.stopped, timeout);
      case 'rotated':
        return awaitRotated(stage, trial.account);
      case 'endured':
        return stage.history.struck('episode');
      case 'copy':
        return void (this.#restore = await takeCopy(stage));
      case 'restore':
        return this.#restore!();
      case 'pruned':
        return this.#pruned();
    }
  }

  async #stopFor(account: string, all: boolean) {
    const { t, faults, streams, timeout } = this.stage;
    await faults.heal();
    // It may just have been applied again.
    await t.ready(refOf('NatsAccount', account), { timeout });
    await (all ? t.nats.stop() : streams.holderOf(account).stop());
  }

  /** Before anything is applied again, which would give the operator another chance. */
  async #pruned() {
    const { t, history, faults, oracle, timeout } = this.stage;
    await faults.heal();
    await t.gone(refOf('NatsOperator', 'root'), { timeout });
    await oracle.awaitDeletedRefused(timeout);
    history.note('operator deleted');
  }
}
