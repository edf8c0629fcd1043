import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { USER } from '../../api/kinds.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import { type Secret, secretText } from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { readSeed } from '../../issuance/keys/keyring.ts';
import { parseSecret, secretNameOf } from '../../issuance/views/user-secret.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { formatCreds, parseCreds } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { SECRET } from '../../kube/resources.ts';
import { writeFileAtomic } from '../atomic-file.ts';
import { withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import { readinessOf } from '../inspect/readiness.ts';
import { print, printJson, shown, warn, write } from '../terminal.ts';
import { readText } from '../text.ts';
import { contextFiles, earlierContext, inboxPrefixFor } from './nats-context.ts';

export interface CredsFlags extends InspectFlags {
  out?: string;
  natsContext?: string;
  server?: string;
  seed?: string;
  force?: boolean;
}

async function credsOf(
  user: NatsUser,
  secret: Secret,
  seedFile?: string,
): Promise<{ text: string; claims: UserClaims }> {
  const label = `Secret ${keyOf(secret.metadata)}`;
  const { jwts, seeds } = parseSecret(secret);
  const signed = secret.type === SecretType.user && jwts.find(({ claims }) => claims.sub === user.status.publicKey);
  if (!signed)
    throw new CommandError(`${label} does not hold this user's JWT; see "describe user/${user.metadata.name}"`);
  const given = seedFile === undefined ? undefined : readSeed(await readText(seedFile));
  const key = (seedFile === undefined ? seeds : [given]).find((pair) => pair?.publicKey === signed.claims.sub);
  if (!key) {
    const cause = seedFile === undefined ? `${label} holds no seed` : `${seedFile} does not hold the seed`;
    throw new CommandError(`${cause} of ${signed.claims.sub}; give --seed the file that the workload keeps`);
  }
  return { text: formatCreds(signed.jwt, key.seed), claims: signed.claims };
}

/** Earlier credentials of the same user may be replaced. Anything else could be the only copy of a seed. */
async function requireReplaceable(path: string, { name, sub, nats }: UserClaims): Promise<void> {
  if (!existsSync(path)) return;
  const text = await readText(path).catch(() => '');
  const before = readable(() => parseCreds(text))?.claims;
  const sameUser = before?.name === name && before?.nats.issuer_account === nats.issuer_account;
  if (before && (before.sub === sub || sameUser)) return;
  throw new CommandError(`${path} exists and is not this user's; choose another place, or give --force`);
}

export function runCreds(who: string, flags: CredsFlags): Promise<number> {
  const files = flags.natsContext === undefined ? undefined : contextFiles(flags.natsContext);
  if (flags.out === '-' && (files || flags.output === 'json')) {
    throw new CommandError('--out - prints the creds file itself, so it excludes --nats-context and -o json');
  }
  return withCluster(flags, async (cluster) => {
    const user = await cluster.require<NatsUser>(USER, cluster.nameOf(who));
    const { ready, message } = readinessOf(user);
    const label = `NatsUser ${keyOf(user.metadata)}`;
    if (!user.status.publicKey || user.status.credential?.revoked) {
      throw new CommandError(`${label} has no credentials that work: ${message}`, ExitCode.negative);
    }
    if (!ready) warn(`${label} is not ready: ${message}`);
    const secret = await cluster.require<Secret>(SECRET, secretNameOf(user));
    const { text, claims } = await credsOf(user, secret, flags.seed);
    if (flags.out === '-') {
      write(text);
      return ExitCode.ok;
    }
    const creds = resolve(flags.out ?? files?.creds ?? `${user.metadata.name}.creds`);
    if (!flags.force) await requireReplaceable(creds, claims);
    const toWrite: [path: string, data: string][] = [[creds, text]];
    if (files) {
      const url = flags.server ?? secretText(secret, SecretKey.url);
      if (!url) throw new CommandError('the operator has no spec.servers, so the URL is not known; give --server');
      const ca = secretText(secret, SecretKey.ca);
      if (ca) toWrite.push([files.ca, ca]);
      const earlier = await earlierContext(files.context, label, flags.force);
      const inbox = await inboxPrefixFor(cluster, user, claims);
      const context = { ...earlier, description: label, url, creds, ...(ca && { ca: files.ca }), inbox_prefix: inbox };
      toWrite.push([files.context, `${JSON.stringify(context, null, 2)}\n`]);
    }
    for (const [path, data] of toWrite) await writeFileAtomic(path, data);
    const { expiresAt } = user.status;
    if (flags.output === 'json') printJson({ creds, context: files?.context, publicKey: claims.sub, expiresAt });
    else for (const [path] of toWrite) print(shown(`Wrote ${path}`));
    if (expiresAt) warn(`this copy is not renewed, and expires at ${expiresAt}`);
    return ExitCode.ok;
  });
}
