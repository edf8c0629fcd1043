import type { AnyObject } from '../../api/status.ts';
import { pointInTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { recordedCredential } from '../../issuance/revocation/record.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import { isLockedOut } from '../../issuance/views/signed-account.ts';
import { loginRefusals } from '../../jwt/admission.ts';
import { accountKeyOf, accountTrusts, lifetimeRefusal, revokingEntry } from '../../jwt/chain.ts';
import type * as jwt from '../../jwt/claims.ts';
import { overlaps } from '../../jwt/subjects.ts';
import { countConnections, countInWords } from '../connections/count.ts';
import type { ServerFlags } from '../connections/flags.ts';
import { ExitCode } from '../failure.ts';
import type { ChainFlags } from '../flags.ts';
import { paint, print, printJson, shown } from '../terminal.ts';
import type { Found } from './chain.ts';
import { type Target, findTarget } from './target.ts';
import * as words from './words.ts';

/** Null where the account's JWT is not at hand, or the token is of a kind that is not revoked. */
function isRevoked({ claims, found: { account, userObject } }: Target): boolean | null {
  const record = userObject && recordedCredential(userObject.status);
  if (record?.revoked && !readExternalId(record.account)) return true;
  const token = claims ?? (record && { sub: record.publicKey, iat: record.iat });
  if (!account || !token) return null;
  const body = claims?.nats;
  if (!body || body.type === 'user') return revokingEntry(account.nats.revocations, token) !== undefined;
  if (body.type !== 'activation') return null;
  const exports = account.nats.exports?.filter(
    ({ type, subject }) => type === body.kind && overlaps(subject, body.subject),
  );
  return exports?.some(({ revocations }) => revokingEntry(revocations, token)) ?? false;
}

function problemsOf(target: Target, now: number): string[] {
  const { claims, found } = target;
  const problems = [...target.problems, ...loginRefusals(found, now)];
  if (isLockedOut(found.account)) problems.push('the account is locked out');
  if (claims?.nats.type === 'activation') {
    problems.push(...lifetimeRefusal('the activation', claims, now));
    if (found.account && !accountTrusts(found.account, claims.iss))
      problems.push('the account dropped its signing key');
  }
  if (isRevoked(target) && !problems.some((text) => text.includes('revoked'))) problems.push('it is revoked');
  return problems;
}

function chainOf({ claims, found }: Target): { type: string; name?: string; publicKey: string; signedBy?: string }[] {
  const { user, account, operator, accountObject, operatorObject } = found;
  const link = (token: jwt.Claims | undefined, object?: AnyObject): ReturnType<typeof chainOf> =>
    token
      ? [
          {
            type: token.nats.type,
            name: object ? keyOf(object.metadata) : token.name,
            publicKey: token.sub,
            signedBy: token.iss,
          },
        ]
      : [];
  return [
    ...(claims === account || claims === operator ? [] : link(claims, found.userObject)),
    ...(user && !account ? [{ type: 'account', publicKey: accountKeyOf(user) }] : link(account, accountObject)),
    ...link(operator, operatorObject),
  ];
}

function claimSections(claims: jwt.Claims, { account }: Found): words.Section[] {
  const { nats } = claims;
  const end = claims.exp ? `until ${pointInTime(claims.exp)}` : 'with no end';
  const common: words.Section[] = [
    ['Public key', [claims.sub]],
    ['Issued', [pointInTime(claims.iat)]],
    ['Valid', [claims.nbf ? `from ${pointInTime(claims.nbf)} ${end}` : end]],
    ['Tags', [nats.tags?.join(', ')]],
  ];
  if (nats.type === 'user') return [...common, ...words.userSections(claims as jwt.UserClaims, account)];
  if (nats.type === 'account') return [...common, ...words.accountSections(claims as jwt.AccountClaims)];
  if (nats.type === 'operator') return [...common, ...words.operatorSections(claims as jwt.OperatorClaims)];
  return [...common, ['Grants', [nats.type === 'activation' && `the ${nats.kind} ${nats.subject}, to that account`]]];
}

export async function runDescribe(
  first: string,
  second: string | undefined,
  flags: ChainFlags & ServerFlags,
): Promise<number> {
  const target = await findTarget(first, second, flags);
  const { title, claims, found } = target;
  const problems = problemsOf(target, Date.now() / 1000);
  const revoked = isRevoked(target);
  const chain = chainOf(target);
  const connections = flags.offline ? undefined : await countConnections(target, flags);
  if (flags.output === 'json') {
    const { conditions } = target.object?.status ?? {};
    printJson({ title, problems, revoked, chain, claims, conditions, connections, notes: found.notes });
  } else {
    const revocable = found.userObject !== undefined || ['user', 'activation'].includes(claims?.nats.type ?? '');
    const linkLine = ({ type, name, publicKey, signedBy }: (typeof chain)[number]): string =>
      [type, name, publicKey, signedBy && `signed by ${signedBy === publicKey ? 'itself' : signedBy}`]
        .filter(Boolean)
        .join(' ');
    const sections: words.Section[] = [
      ['Problems', problems],
      ...target.sections,
      ['Revoked', [revocable && (revoked === null ? 'unknown' : revoked ? 'yes' : 'no')]],
      ['Connections', [connections && countInWords(connections)]],
      ...(claims ? claimSections(claims, found) : []),
      ['Chain of trust', chain.map(linkLine)],
      ['Notes', found.notes],
    ];
    print(paint('bold', shown(title)));
    for (const [heading, lines] of sections) {
      for (const [index, line] of lines.filter((each) => typeof each === 'string' && each !== '').entries()) {
        const text = shown(line as string);
        print(
          `  ${(index === 0 ? `${heading}:` : '').padEnd(16)}${heading === 'Problems' ? paint('red', text) : text}`,
        );
      }
    }
  }
  return problems.length > 0 ? ExitCode.negative : ExitCode.ok;
}
