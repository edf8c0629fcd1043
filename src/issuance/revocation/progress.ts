// A user's state as one decision changes it, and the status that results.
import { Annotation } from '../../api/names.ts';
import { formatOptionalTime } from '../../api/units.ts';
import type { NatsUser, PendingRevocation, UserStatus } from '../../api/user.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { PlanBuilder } from '../plan.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { secretNameOf } from '../views/user-secret.ts';
import type { World } from '../world.ts';
import { type ObservedUser, type SecretContents, observeUser, readSecretContents } from './observed-user.ts';
import type { Credential } from './record.ts';

export class Progress {
  readonly world: World;
  readonly user: NatsUser;
  readonly now: number;
  readonly builder: PlanBuilder<UserStatus>;
  /** As it was found. */
  readonly observed: ObservedUser;
  credential: Credential | undefined;
  pending: PendingRevocation[];
  handledRotate: string | undefined;
  renewAt: number | undefined;
  #shownJwt: string | undefined;

  constructor(world: World, user: NatsUser, now: number) {
    this.world = world;
    this.user = user;
    this.now = now;
    this.builder = new PlanBuilder(user, now);
    this.observed = observeUser(world, user, now);
    this.credential = this.observed.credential;
    this.pending = this.observed.pending;
    this.handledRotate = user.status.lastHandledRotate ?? this.#rotateBeforeRestore();
    this.#shownJwt = user.status.jwt;
    const { credential } = this;
    const noted = credential?.successor;
    // The Secret still has the recorded JWT, so the one that was announced for the same key was never written.
    if (noted && noted.publicKey === credential.publicKey && noted.account === credential.account && this.#heldJwt) {
      this.credential = { ...credential, successor: undefined };
    }
    // The Go operator showed bearer JWTs too.
    if (this.credential && (this.observed.ahead || !user.status.credential)) this.show(this.#heldJwt);
  }

  get #heldJwt(): SecretContents['signed'] {
    const held = attempt(() => this.held);
    return held instanceof Verdict ? undefined : held.signed;
  }

  /** A restore without status brings the `rotate` annotation back, and acting on it again would end a good key. */
  #rotateBeforeRestore(): string | undefined {
    const {
      world,
      user,
      observed: { ahead, credential, secret },
    } = this;
    if (!ahead || !credential || user.status.publicKey) return undefined;
    const noted = secret?.annotations?.[Annotation.rotated];
    if (noted !== undefined) return noted;
    // This object's own first key shows a crash and no restore, so the annotation is new. Otherwise the copy may be
    // from before Secrets had the note.
    const firstKey = AccountView.withKey(world, credential.account)?.nextKey(user.metadata);
    return firstKey?.publicKey === credential.publicKey ? undefined : user.metadata.annotations?.[Annotation.rotate];
  }

  /** Reads the Secret, which the common case of an unchanged user never needs. */
  get held(): SecretContents {
    return readSecretContents(this.world, this.user, this.observed);
  }

  /** A bearer JWT is a password, and a scoped one becomes one when its scope is edited. */
  show(signed: { jwt: string; claims: Pick<UserClaims, 'nats'> } | undefined): void {
    const secret = this.credential?.scope !== undefined || signed?.claims.nats.bearer_token;
    this.#shownJwt = secret ? undefined : signed?.jwt;
  }

  /** Everything but the conditions. */
  status(): UserStatus {
    const { pending, user } = this;
    const common = {
      pendingRevocations: pending.length > 0 ? pending : undefined,
      lastHandledRotate: this.handledRotate,
      lastHandledReconcileAt: this.builder.reconcileRequest,
    };
    if (!this.credential) return common;
    const { publicKey, ...credential } = this.credential;
    return {
      ...common,
      userSecretName: secretNameOf(user).name,
      publicKey,
      jwt: credential.revoked ? undefined : this.#shownJwt,
      credential,
      issuedAt: formatOptionalTime(credential.iat),
      expiresAt: formatOptionalTime(credential.exp),
      renewAt: formatOptionalTime(this.renewAt),
    };
  }

  /** Stores the record as it is now, before a step that a crash could otherwise make us forget. */
  checkpoint(): void {
    const { conditions, observedGeneration } = this.user.status;
    this.builder.add({ action: 'writeStatus', status: { ...this.status(), conditions, observedGeneration } });
  }
}
