import { USER } from '../../api/kinds.ts';
import type { NatsUser } from '../../api/user.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import { isLockedOut } from '../../issuance/views/signed-account.ts';
import { loginRefusals } from '../../jwt/admission.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import * as server from '../../jwt/decide.ts';
import { quote } from '../../jwt/problem.ts';
import { subjectProblem } from '../../jwt/subjects.ts';
import { type Cluster, withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { ChainFlags } from '../flags.ts';
import { paint, print, printJson, shown } from '../terminal.ts';
import { cannotTell, decidePublish } from './can-publish.ts';
import { type Found, chainOfToken, chainOfUser } from './chain.ts';
import { type Origin, originOfEntry, originOfRights } from './origin.ts';
import { readinessOf } from './readiness.ts';
import { isTokenArgument, readToken } from './token-file.ts';

export interface Question {
  action: server.Action;
  subject: string;
  queue?: string;
}

interface Answer {
  allowed: boolean;
  reason: string;
  entry?: server.Entry;
  origin?: Origin;
  notes: string[];
}

function loginRefusal(found: Found): string | undefined {
  const { userObject, account } = found;
  if (userObject && !userObject.status.publicKey) return `the user has no JWT: ${readinessOf(userObject).message}`;
  const credential = userObject?.status.credential;
  const refusals = [
    ...(userObject && credential?.revoked && !readExternalId(credential.account)
      ? [`the user is revoked: ${readinessOf(userObject).message}`]
      : []),
    ...(isLockedOut(account) ? ['the account is locked out'] : []),
    ...loginRefusals(found, Date.now() / 1000),
  ];
  return refusals[0] && `it cannot log in, because ${refusals[0]}`;
}

function decideSubscribe(
  { account }: Found,
  rights: server.EffectiveRights,
  question: Question,
  notes: string[],
): server.Decision {
  if (!rights.limits.subs) return { allowed: false, reason: "the user's limit `subs` is 0" };
  if (account && !account.nats.limits?.subs) return { allowed: false, reason: "the account's limit `subs` is 0" };
  const decision = server.decideSubscribe(rights, question.subject, question.queue);
  for (const { effective } of decision.filtered ?? []) notes.push(`it gets no messages that match ${quote(effective)}`);
  return decision;
}

function loginConditions({ user, account }: Found, { limits }: server.EffectiveRights): string[] {
  const { src = [], times = [], allowed_connection_types: types = [], proxy_required } = limits;
  const calloutUsers = account?.nats.authorization?.auth_users ?? [];
  return [
    src.length > 0 && `it may connect only from ${src.join(', ')}`,
    times.length > 0 && `it may connect only at ${times.map(({ start, end }) => `${start}-${end}`).join(', ')}`,
    types.length > 0 && !types.includes('STANDARD') && `it may connect only as ${types.join(', ')}`,
    account && !account.nats.limits?.conn && "the account's limit `conn` is 0, so only leaf servers get in",
    proxy_required && 'it may connect only through a trusted proxy',
    calloutUsers.length > 0 && !calloutUsers.includes(user?.sub ?? '') && 'an auth callout replaces these permissions',
  ].filter((text) => typeof text === 'string');
}

async function answer(found: Found, question: Question, cluster?: Cluster): Promise<Answer> {
  const { user, account } = found;
  const notes = [...found.notes];
  const refusal = loginRefusal(found);
  if (refusal) return { allowed: false, reason: refusal, notes };
  if (!user) throw cannotTell(notes);
  if (!account && !server.hasPermissions(user.nats)) {
    throw cannotTell(["its permissions come from a scope or from the account's defaults", ...notes]);
  }
  const rights = server.effectiveRights(user, account);
  const { allowed, reason, entry } =
    question.action === 'pub'
      ? decidePublish(found, rights, question.subject, notes)
      : decideSubscribe(found, rights, question, notes);
  if (allowed) notes.push(...loginConditions(found, rights));
  const traced = entry && cluster && (await originOfEntry(cluster, found, rights, question.action, entry));
  if (entry && cluster && !traced) {
    const hidden = [...cluster.unseen].filter((name) => name.includes('Rule'));
    notes.push(hidden.length > 0 ? `you may not read ${hidden.join(', ')}` : 'the manifests no longer have this entry');
  }
  return { allowed, reason, entry, origin: traced ?? originOfRights(found, rights), notes };
}

async function answerFor(who: string, question: Question, flags: ChainFlags): Promise<Answer> {
  if (!isTokenArgument(who)) {
    return withCluster(flags, async (cluster) => {
      const user = await cluster.require<NatsUser>(USER, cluster.nameOf(who));
      return answer(await chainOfUser(cluster, user), question, cluster);
    });
  }
  const { claims, seed = 'matches' } = await readToken(who);
  if (claims.nats.type !== 'user') throw new CommandError(`this is a JWT of type ${claims.nats.type}; give a user's`);
  if (seed !== 'matches') throw new CommandError('the seed in this file is not that of its JWT; get the file again');
  return answer(await chainOfToken(claims as UserClaims, flags), question);
}

export async function runCanI(who: string, question: Question, flags: ChainFlags): Promise<number> {
  const { action, subject, queue } = question;
  if (action === 'pub' && queue !== undefined)
    throw new CommandError('a queue group applies only to sub; leave it out');
  const problem =
    subjectProblem(subject, { wildcards: action === 'sub' }) ??
    (queue === undefined ? undefined : subjectProblem(queue));
  if (problem) throw new CommandError(problem);

  const result = await answerFor(who, question, flags);
  const { allowed, reason, entry, origin, notes } = result;
  if (flags.output === 'json') {
    printJson({ ...question, ...result });
  } else {
    print(`${allowed ? paint('green', 'yes') : paint('red', 'no')}: ${shown(reason)}`);
    const template = entry && entry.written !== entry.effective ? ` (from ${entry.written})` : '';
    if (entry) print(shown(`  entry: ${action} ${entry.list} ${entry.effective}${template}`));
    if (origin) print(shown(`  from:  ${origin.text}`));
    for (const text of notes) print(shown(`  note:  ${text}`));
  }
  return allowed ? ExitCode.ok : ExitCode.negative;
}
