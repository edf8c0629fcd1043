// How much an account can hold. Its JWT shares a Secret with the ledger, and its status shares an object with the spec.
import { SecretKey } from '../../api/names.ts';
import type { WantedAccount } from './wanted.ts';
import { type Standing, heldLedger } from './standing.ts';

const SECRET_BYTES = 1024 * 1024 - 8192;
/** etcd stores 1.5 MiB. The rest is for the other status fields and for revocations that do not fit. */
const OBJECT_BYTES = 1_150_000;
const ENVELOPE_BYTES = 2048;
const BASE64 = 4 / 3;
/** `"<key>":<seconds>,` in base64. */
const JWT_BYTES_PER_ENTRY = 94;
/** Compressed. A key alone has 35 bytes of entropy. */
const LEDGER_BYTES_PER_ENTRY = 50;
const SEED_BYTES = 120;
/** So much of what is there already is taken to be the state and seeds that are counted anyway. */
const OWN_BYTES = 8192;

export interface Room {
  /** How many ledger entries fit. Negative where not even the claims do. */
  entries: number;
  /** The share of the room that is used with this many entries. */
  usedShare(entries: number): number;
}

const jsonBytes = (value: unknown): number => Buffer.byteLength(JSON.stringify(value ?? null));

/** Whether these claims fit beside the revocations that are stored already. */
export function fits(standing: Standing, wanted: WantedAccount): boolean {
  return roomFor(standing, wanted).entries >= (heldLedger(standing)?.size ?? 0);
}

/** What the Secret holds now besides the JWT and the ledger's entries. Anybody may have added to it. */
function otherBytes(standing: Standing): number {
  const data = standing.fault ? {} : (standing.keyring?.secret.data ?? {});
  const bytes = Object.entries(data).reduce(
    (sum, [key, value]) => sum + (key === SecretKey.jwt ? 0 : key.length + value.length / BASE64),
    0,
  );
  return bytes - (heldLedger(standing)?.size ?? 0) * LEDGER_BYTES_PER_ENTRY;
}

export function roomFor(standing: Standing, wanted: WantedAccount): Room {
  const { account } = standing;
  const { body, name, aud, state } = wanted;
  const jwt = jsonBytes([body, name, aud]) * BASE64 + ENVELOPE_BYTES;
  const inSecret =
    jwt + jsonBytes(state) + state.keys.length * SEED_BYTES + Math.max(otherBytes(standing) - OWN_BYTES, 0);
  // Whoever wrote the spec may have left a copy in an annotation, and its field names in managedFields.
  const inObject = jwt + 2 * jsonBytes(account.spec);
  const perEntry = JWT_BYTES_PER_ENTRY + LEDGER_BYTES_PER_ENTRY;
  return {
    entries: Math.floor(
      Math.min((SECRET_BYTES - inSecret) / perEntry, (OBJECT_BYTES - inObject) / JWT_BYTES_PER_ENTRY),
    ),
    usedShare: (entries) =>
      Math.max(
        (inSecret + entries * perEntry) / SECRET_BYTES,
        (inObject + entries * JWT_BYTES_PER_ENTRY) / OBJECT_BYTES,
      ),
  };
}
