// Manifests that adopt an nsc store.
import { OPERATOR } from '../../../api/kinds.ts';
import { SecretKey } from '../../../api/names.ts';
import { compact } from '../../../issuance/compare.ts';
import { quote } from '../../../jwt/problem.ts';
import { CommandError } from '../../failure.ts';
import { Conversion } from '../conversion.ts';
import { type AdoptedAccount, type Adoption, adoptAccount } from './account.ts';
import { adoptKeys, signingSpecs } from './adopted-keys.ts';
import { type Seeds, readSeeds } from './seeds.ts';
import { type Store, type StoredAccount, nameOf, readStore } from './store.ts';
import { adoptUsers } from './users.ts';

export interface NscOptions {
  keys?: string;
  operator?: string;
  systemAccount?: string;
  servers?: string[];
}

/** The keys whose account JWTs the servers accept. */
function trustedKeys({ operator: { sub, nats } }: Store): string[] {
  return [...(nats.strict_signing_key_usage ? [] : [sub]), ...(nats.signing_keys ?? [])];
}

function requireSigner(store: Store, seeds: Seeds, keysFolder: string): void {
  const trusted = trustedKeys(store);
  if (trusted.some((key) => seeds.has(key))) return;
  const remedy = seeds.has(store.operator.sub)
    ? 'add a signing key with "nsc edit operator --sk generate", and restart the servers with the new operator JWT'
    : 'give --keys the folder that "nsc env" shows as NKEYS_PATH';
  throw new CommandError(
    `${keysFolder} holds no seed that can sign the accounts of operator ${quote(nameOf(store.operator))} ` +
      `(${trusted.join(', ') || 'it has none'}); ${remedy}`,
  );
}

function findSystemAccount(store: Store, accounts: StoredAccount[], given: string | undefined): string | undefined {
  const claimed = store.operator.nats.system_account;
  const named = (text: string): string | undefined =>
    accounts.find(({ claims }) => claims.sub === text || claims.name === text)?.claims.sub;
  const wanted = given ?? claimed;
  if (wanted === undefined) return named('SYS');
  const found = named(wanted);
  if (!found) {
    throw new CommandError(
      `the system account ${quote(wanted)} is not in the store, or its JWT is damaged or signed by a removed key; ` +
        'bring it back with "nsc pull" or "nsc import account"',
    );
  }
  if (claimed && found !== claimed) {
    throw new CommandError(`the operator JWT names ${claimed} as the system account; leave out --system-account`);
  }
  return found;
}

function remarkOnSystemAccount({ out, seeds, strict, operator }: Adoption, system: AdoptedAccount | undefined): void {
  if (!system) {
    const text = `none is known, so a new one is made, and the servers must be restarted on the new auth.conf; to keep theirs, give --system-account`;
    out.remark('todo', 'system account', text);
  } else if (!system.spec.keys?.signing && (strict || !seeds.has(system.claims.sub))) {
    const text = `no seed is there that can sign its users, so the servers refuse NatsUser ${operator}-jwt and get no changes. Send them status.jwt of NatsAccount ${system.name} once, as a request to $SYS.REQ.CLAIMS.UPDATE with a system user's credentials`;
    out.remark('todo', `system account ${quote(nameOf(system.claims))}`, text);
  }
}

export async function convertNsc(folder: string, options: NscOptions, now: number): Promise<Conversion> {
  const out = new Conversion();
  const store = await readStore(folder, options.operator, out);
  const seeds = await readSeeds(options.keys ?? folder, out);
  requireSigner(store, seeds, options.keys ?? folder);
  const { sub, nats } = store.operator;
  const about = `operator ${quote(nameOf(store.operator))}`;

  const trusted = trustedKeys(store);
  const live = store.accounts.filter(({ claims }) => {
    if (trusted.includes(claims.iss)) return true;
    const text = 'the operator does not trust the key that signed it; sign it again with nsc to carry it over';
    out.remark('lost', `account ${quote(nameOf(claims))} and its users`, text);
    return false;
  });
  const systemKey = findSystemAccount(store, live, options.systemAccount);

  const operator = out.claimOperatorName(nameOf(store.operator));
  const signingKeys = nats.signing_keys ?? [];
  const keys = adoptKeys(out, seeds, operator, [sub, ...signingKeys], { [SecretKey.jwt]: store.jwt });
  for (const key of [sub, ...signingKeys].filter((each) => !seeds.has(each))) {
    const text =
      key === sub
        ? 'the seed of its identity is missing; only a change to the operator JWT needs it'
        : `the seed of its signing key ${key} is missing; the servers go on trusting it`;
    out.remark('lost', about, text);
  }

  const adoption: Adoption = {
    out,
    seeds,
    operator,
    now,
    strict: Boolean(nats.strict_signing_key_usage),
    accounts: new Map(live.map(({ claims }) => [claims.sub, claims])),
  };
  const named = live.map((account) => [account, out.names.claim(nameOf(account.claims))] as const);
  const accounts = named.map(([account, name]) => adoptAccount(adoption, account, name));
  const system = accounts.find(({ claims }) => claims.sub === systemKey);
  remarkOnSystemAccount(adoption, system);
  if (system && !nats.system_account && !options.systemAccount) {
    const text = 'its JWT names no system account, so "SYS" is taken for it; if it is another, give --system-account';
    out.remark('todo', about, text);
  }
  adoptUsers(adoption, accounts);

  const signed = live.map(({ claims }) => claims);
  const spec = compact({
    keys: {
      jwtSecretRef: { name: keys.secretName as string },
      identitySecretRef: keys.reference(sub),
      signing: signingSpecs(signingKeys, keys, signed),
    },
    systemAccountRef: system && { name: system.name },
    servers: options.servers && { urls: options.servers },
  });
  out.add(OPERATOR, operator, spec);
  return out;
}
