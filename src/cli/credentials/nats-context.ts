// A context for the nats CLI.
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { NatsUser } from '../../api/user.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { templateValuesOf } from '../../jwt/decide.ts';
import { quote } from '../../jwt/problem.ts';
import { expandTemplate } from '../../jwt/templates.ts';
import type { Cluster } from '../cluster.ts';
import { CommandError } from '../failure.ts';
import { chainOfUser } from '../inspect/chain.ts';
import { inboxPrefixOf, rightsLayers } from '../inspect/origin.ts';
import { warn } from '../terminal.ts';
import { readText } from '../text.ts';

export async function inboxPrefixFor(
  cluster: Cluster,
  user: NatsUser,
  claims: UserClaims,
): Promise<string | undefined> {
  const found = await chainOfUser(cluster, user);
  const prefix = inboxPrefixOf(await rightsLayers(cluster, found));
  if (prefix === undefined && cluster.unseen.size > 0) {
    warn(`you may not read ${[...cluster.unseen].join(', ')}, so the context lacks any inbox prefix that is set there`);
  }
  return prefix && found.account ? expandTemplate(prefix, templateValuesOf(claims, found.account))[0] : prefix;
}

/** Where the `nats` CLI keeps its settings. */
export function contextFiles(name: string): Record<'context' | 'creds' | 'ca', string> {
  if (!/^\w[\w.-]{0,99}$/.test(name) || name.includes('..')) {
    throw new CommandError(`${quote(name)} cannot name a context; use letters, digits, "-", "_" and "."`);
  }
  const folder = resolve(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'nats');
  return {
    context: join(folder, 'context', `${name}.json`),
    creds: join(folder, 'creds', `${name}.creds`),
    ca: join(folder, 'creds', `${name}.ca.crt`),
  };
}

/** Settings that were added to a context of ours stay. */
export async function earlierContext(path: string, description: string, force = false): Promise<object> {
  if (!existsSync(path)) return {};
  const text = await readText(path);
  try {
    const earlier = JSON.parse(text) as { description?: string };
    if (earlier.description === description) return earlier;
  } catch {
    // Not JSON, so not ours.
  }
  if (force) return {};
  throw new CommandError(`the context ${path} exists and is not this user's; choose another name, or give --force`);
}
