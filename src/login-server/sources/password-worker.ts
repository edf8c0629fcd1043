// The thread that compares passwords, so that bcrypt never holds up the main one.
import { parentPort } from 'node:worker_threads';
import { compareSync, genSaltSync, getRounds, hashSync } from 'bcryptjs';

export interface PasswordCheck {
  password: string;
  /** Absent for an unknown user. */
  hash: string | undefined;
  /** Every failure takes as long as one hash of this cost, the highest among the users that could have been meant. */
  cost: number;
}

export function checkPassword({ password, hash, cost }: PasswordCheck): boolean {
  if (hash === undefined) {
    hashSync(password, genSaltSync(cost));
    return false;
  }
  if (compareSync(password, hash)) return true;
  // Each step doubles the work done so far.
  for (let spent = getRounds(hash); spent < cost; spent++) hashSync(password, genSaltSync(spent));
  return false;
}

export function servePasswordChecks(): void {
  parentPort?.on('message', (check: PasswordCheck) => parentPort?.postMessage(checkPassword(check)));
}
