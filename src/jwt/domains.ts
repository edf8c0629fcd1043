// The mappings that a server adds to each account for its own JetStream domain.
import { matches } from './subjects.ts';

export interface DomainMapping {
  domain: string;
  /** What a server of that domain makes of the subject. */
  mapped: string;
  /** False where it also depends on the server's version. */
  certain: boolean;
}

const API = ['INFO', 'STREAM.>', 'CONSUMER.>', 'DIRECT.>', 'META.>', 'SERVER.>', 'ACCOUNT.>'];
const STORES = ['$KV.>', '$OBJ.>'];

/** Undefined for a subject that no domain's server maps. */
export function domainMapping(subject: string, inSystemAccount: boolean): DomainMapping | undefined {
  const [, domain, rest] = /^\$JS\.([^.]+)\.API\.(.+)$/.exec(subject) ?? [];
  if (domain === undefined || rest === undefined) return undefined;
  // The system account has one mapping for the whole API, and only from NATS 2.15.
  if (inSystemAccount) return { domain, mapped: `$JS.API.${rest}`, certain: false };
  if (STORES.some((pattern) => matches(pattern, rest))) return { domain, mapped: rest, certain: true };
  if (API.some((pattern) => matches(pattern, rest))) return { domain, mapped: `$JS.API.${rest}`, certain: true };
  return undefined;
}
