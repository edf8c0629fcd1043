// How much an account can hold. Its JWT shares a Secret with the ledger, its status shares an object with the spec,
// and the JWT reaches the servers as one message.
import { SecretKey } from '../../api/names.ts';
import { jsonBytes } from '../../api/objects.ts';
import type { AccountBody } from '../../jwt/claims.ts';
import { MAX_TOKEN_BYTES } from '../../jwt/token.ts';
import { smallestLimit } from '../server-limits.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import type { WantedAccount } from '../views/wanted-account.ts';
import { latestOf, ledgerInSecret, wildcardLeaving } from './ledger.ts';

const SECRET_BYTES = 1024 * 1024 - 8192;
/** etcd stores 1.5 MiB. The rest is for the other status fields. */
const OBJECT_BYTES = 1_150_000;
const ENVELOPE_BYTES = 2048;
/** The header, the claims outside `nats` and the signature, without the slack that storage can afford. */
const MESSAGE_ENVELOPE_BYTES = 640;
const BASE64 = 4 / 3;
/** `"<key>":<seconds>,` in base64. */
const JWT_BYTES_PER_ENTRY = 94;
/** Compressed. A key alone has 35 bytes of entropy. */
const LEDGER_BYTES_PER_ENTRY = 50;
const SEED_BYTES = 120;
/** This much of a Secret's other data is taken to be its state and seeds, which `storageBounds` counts by itself. */
const OWN_BYTES = 8192;
/** Entries' worth of room that revocations leave free, so that the rotation which empties the list still fits. */
const MOST_KEPT_FREE = 200;
/** Claims that leave a message less room than this could not carry a revocation to the servers. */
const FEWEST_ENTRIES = 4;

export interface Capacity {
  /** How many ledger entries the account takes. */
  capacity: number;
  /** The share of the room that the claims use together with this many entries. */
  usedShare(entries: number): number;
}

type Claimed = Pick<WantedAccount, 'body' | 'name' | 'aud'>;
type Stored = Claimed & Pick<WantedAccount, 'state'>;

/** One of the places that the account must fit in. */
interface Bound {
  bytes: number;
  used: number;
  perEntry: number;
}

const entriesIn = ({ bytes, used, perEntry }: Bound): number => Math.floor((bytes - used) / perEntry);
const claimBytes = ({ body, name, aud }: Claimed): number => jsonBytes([body, name, aud]) * BASE64;

/** What the Secret holds now besides the JWT and the ledger's entries. Anybody may have added to it. */
function otherBytes(observed: ObservedAccount): number {
  const data = observed.fault ? {} : (observed.keyring?.secret.data ?? {});
  const bytes = Object.entries(data).reduce(
    (sum, [key, value]) => sum + (key === SecretKey.jwt ? 0 : key.length + value.length / BASE64),
    0,
  );
  return bytes - (ledgerInSecret(observed)?.size ?? 0) * LEDGER_BYTES_PER_ENTRY;
}

function storageBounds(observed: ObservedAccount, wanted: Stored): Bound[] {
  const { state } = wanted;
  const jwt = claimBytes(wanted) + ENVELOPE_BYTES;
  const keys = jsonBytes(state) + state.keys.length * SEED_BYTES + Math.max(otherBytes(observed) - OWN_BYTES, 0);
  // Whoever wrote the spec may have left a copy in an annotation, and its field names in managedFields.
  const spec = 2 * jsonBytes(observed.account.spec);
  return [
    { bytes: SECRET_BYTES, used: jwt + keys, perEntry: JWT_BYTES_PER_ENTRY + LEDGER_BYTES_PER_ENTRY },
    { bytes: OBJECT_BYTES, used: jwt + spec, perEntry: JWT_BYTES_PER_ENTRY },
  ];
}

function messageBound(claimed: Claimed, bytes = MAX_TOKEN_BYTES): Bound {
  return { bytes, used: claimBytes(claimed) + MESSAGE_ENVELOPE_BYTES, perEntry: JWT_BYTES_PER_ENTRY };
}

/** Whether these claims can be stored beside the revocations that are stored already. */
export function fits(observed: ObservedAccount, wanted: Stored): boolean {
  return storageBounds(observed, wanted).every((bound) => entriesIn(bound) >= (ledgerInSecret(observed)?.size ?? 0));
}

/** Whether the servers can be sent these claims with a few revocations. */
export function fitsInMessage({ operator }: ObservedAccount, claimed: Claimed): boolean {
  return entriesIn(messageBound(claimed, smallestLimit(operator.object, 'maxPayload'))) >= FEWEST_ENTRIES;
}

export function capacityOf(observed: ObservedAccount, wanted: Stored): Capacity {
  // Where the claims alone are too much for a bound, shortening the list would refuse users and cure nothing.
  const bounds = [
    ...storageBounds(observed, wanted),
    messageBound(wanted, smallestLimit(observed.operator.object, 'maxPayload')),
  ];
  const reachable = bounds.filter((bound, index) => index === 0 || entriesIn(bound) >= FEWEST_ENTRIES);
  const entries = Math.min(...reachable.map(entriesIn));
  return {
    capacity: Math.max(entries - Math.min(MOST_KEPT_FREE, Math.ceil(entries / 10)), 1),
    usedShare: (count) => Math.max(...bounds.map(({ bytes, used, perEntry }) => (used + count * perEntry) / bytes)),
  };
}

/** For a JWT that has no ledger beside it: where it is too long to deliver, one `*` replaces its oldest entries. */
export function withinJwtLimit(body: AccountBody, maxPayload: number | undefined): AccountBody {
  const { revocations = {}, ...claims } = body;
  const bound = messageBound({ body: claims, name: undefined, aud: undefined }, maxPayload);
  const capacity = entriesIn({ ...bound, bytes: Math.min(bound.bytes, SECRET_BYTES - ENVELOPE_BYTES) });
  const times = Object.values(revocations);
  if (times.length <= Math.max(capacity, 1)) return body;
  const upTo = wildcardLeaving(times, Math.floor(capacity / 2));
  const later = Object.entries(revocations).filter(([, time]) => time > upTo);
  return { ...claims, revocations: latestOf(Object.fromEntries(later), { '*': upTo }) };
}
