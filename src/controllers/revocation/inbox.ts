// Gathers what users want revoked, and hands it to their accounts in batches.
import type { Revocation } from '../../api/status.ts';
import { joinRevocations } from '../../issuance/revocation/ledger.ts';

/** So many batches in a row go out at once, which keeps a single deletion fast. */
const UNDELAYED_BATCHES = 5;
const QUIET_MS = 1500;
const LARGE_BATCH = 10;
const LONGEST_TRICKLE = 60;

/** How long after its last batch an account gets the next. */
function gapMs({ streak, lastBatch }: Box): number {
  if (streak < UNDELAYED_BATCHES) return 0;
  // After a batch of one, somebody may be deleting users one by one and waiting for each.
  if (lastBatch === 1 && streak < LONGEST_TRICKLE) return 50;
  // A long burst would otherwise cost a large JWT every second.
  return lastBatch < LARGE_BATCH ? 1000 : Math.min(streak * 250, 5000);
}

interface Request {
  revocation: Revocation;
  /** `namespace/name` of the users that wait for it, if any do. */
  users: Set<string>;
}

interface Box {
  gathering: Map<string, Request>;
  offered: Map<string, Request>;
  timer?: NodeJS.Timeout;
  streak: number;
  lastOfferAt: number;
  lastBatch: number;
}

function put(requests: Map<string, Request>, { revocation, users }: Request): void {
  const earlier = requests.get(revocation.publicKey);
  requests.set(revocation.publicKey, {
    revocation: joinRevocations(earlier?.revocation, revocation),
    users: new Set([...(earlier?.users ?? []), ...users]),
  });
}

export class RevocationInbox {
  readonly #boxes = new Map<string, Box>();
  /** Called with the public key of an account that has a new batch. */
  onOffer: (account: string) => void = () => {};

  submit(account: string, revocation: Revocation, user: string): void {
    const box: Box = this.#boxes.get(account) ?? {
      gathering: new Map(),
      offered: new Map(),
      streak: 0,
      lastOfferAt: -Infinity,
      lastBatch: 0,
    };
    this.#boxes.set(account, box);
    put(box.gathering, { revocation, users: new Set([user]) });
    if (box.timer) return;
    const sinceLast = performance.now() - box.lastOfferAt;
    if (sinceLast > QUIET_MS) box.streak = 0;
    box.timer = setTimeout(() => this.#offer(account, box), Math.max(0, gapMs(box) - sinceLast)).unref();
  }

  hasOffer(account: string): boolean {
    return (this.#boxes.get(account)?.offered.size ?? 0) > 0;
  }

  offered(account: string): Revocation[] {
    return [...(this.#boxes.get(account)?.offered.values() ?? [])].map(({ revocation }) => revocation);
  }

  /** Drops what is settled, and returns the users that waited for it. */
  sweep(account: string, isSettled: (revocation: Revocation) => boolean): string[] {
    const offered = this.#boxes.get(account)?.offered;
    const users: string[] = [];
    for (const [key, request] of offered ?? []) {
      if (!isSettled(request.revocation)) continue;
      offered?.delete(key);
      users.push(...request.users);
    }
    if (users.length > 0) setTimeout(() => this.#dropIfIdle(account), QUIET_MS).unref();
    return users;
  }

  /** How many accounts it holds anything for. */
  get size(): number {
    return this.#boxes.size;
  }

  /** Not at once: an empty box still knows whether a burst is under way. */
  #dropIfIdle(account: string): void {
    const box = this.#boxes.get(account);
    if (!box || box.timer || box.offered.size > 0) return;
    const quietIn = box.lastOfferAt + QUIET_MS - performance.now();
    if (quietIn <= 0) this.#boxes.delete(account);
    else setTimeout(() => this.#dropIfIdle(account), quietIn).unref();
  }

  #offer(account: string, box: Box): void {
    for (const request of box.gathering.values()) put(box.offered, request);
    Object.assign(box, {
      timer: undefined,
      streak: box.streak + 1,
      lastOfferAt: performance.now(),
      lastBatch: box.gathering.size,
    });
    box.gathering.clear();
    this.onOffer(account);
  }
}
