// What can be wrong with a provider's spec, whatever else exists.
import {
  IDENTITY_SOURCES,
  type IdentityProviderSpec,
  type LoginGrantSpec,
  identityProviderSpec,
} from '../../api/identity-provider.ts';
import { RESERVED_TAG_PREFIX } from '../../api/names.ts';
import { durationSeconds } from '../../api/units.ts';
import { type Problem, problemAt, problemsInList, quote, under } from '../../jwt/problem.ts';
import { subjectFault } from '../../jwt/subjects.ts';
import { escapeTagValue, parsePlaceholders, placeholderProblem, withoutPlaceholders } from '../../jwt/templates.ts';
import { schemaProblems } from '../spec.ts';

const LONGEST_TTL = 30 * 86_400;

/** An OIDC token brings claims of its own. */
const CLAIMS: Partial<Record<(typeof IDENTITY_SOURCES)[number], string[]>> = {
  serviceAccounts: ['namespace', 'name'],
  certificates: ['identity', 'commonName', 'subject', 'emails', 'dnsNames', 'uris'],
  passwords: ['name'],
};

/** With no query and no fragment, the address that is fetched always ends in the discovery path. */
function issuerProblem(issuer: string): string | undefined {
  const plain = /^https:\/\/[^\s?#@/\\]+(\/[^\s?#\\]*)?$/.test(issuer) && URL.canParse(issuer);
  return plain ? undefined : 'must be an https URL with no user, query or fragment, such as https://id.example.com';
}

/** With its keys given, an issuer is only a name, and some clusters have one that is no URL. */
function oidcProblems({ issuer, caSecretRef, jwksSecretRef }: NonNullable<IdentityProviderSpec['oidc']>): Problem[] {
  if (!jwksSecretRef) return problemAt(['issuer'], issuerProblem(issuer));
  return [
    ...problemAt(['issuer'], issuer === '' && 'must be the "iss" of the tokens'),
    ...problemAt(
      ['caSecretRef'],
      caSecretRef && 'has no use beside jwksSecretRef, since nothing is fetched; remove it',
    ),
  ];
}

function tagKeyProblem(key: string): string | undefined {
  if (key.startsWith(RESERVED_TAG_PREFIX)) return `tags that start with ${RESERVED_TAG_PREFIX} are reserved; rename it`;
  return /^[a-z0-9][a-z0-9_-]{0,62}$/.test(key) ? undefined : 'name the tag with a-z, 0-9, "-" and "_"';
}

function placeholdersProblem(text: string, tags: Record<string, string>): string | undefined {
  const unknown = parsePlaceholders(text).find((found) => found.kind !== 'tag' || !Object.hasOwn(tags, found.key));
  if (unknown) return `${quote(unknown.text)} is not a tag of this grant; use {{tag(key)}} with a key of its tags`;
  return placeholderProblem(text);
}

function grantProblems(grant: LoginGrantSpec, claims: string[] | undefined): Problem[] {
  const { match = {}, tags = {}, subjectPrefix, streamMappings = {} } = grant;
  const claimProblem = (claim: string): string | undefined => {
    if (!claims) return claim === '' ? 'must name a claim' : undefined;
    return claims.includes(claim) ? undefined : `${quote(claim)} is no claim of this source; use ${claims.join(', ')}`;
  };
  const ttl = durationSeconds(grant.ttl) ?? 1;
  const prefixFault = subjectPrefix && subjectFault(withoutPlaceholders(subjectPrefix), false);
  return [
    ...Object.keys(match).flatMap((claim) => problemAt(['match', claim], claimProblem(claim))),
    ...Object.entries(tags).flatMap(([key, claim]) =>
      problemAt(['tags', key], tagKeyProblem(key) ?? claimProblem(claim)),
    ),
    ...problemAt(['ttl'], (ttl < 1 || ttl > LONGEST_TTL) && 'must be from 1s to 30d'),
    ...problemAt(['subjectPrefix'], placeholdersProblem(subjectPrefix ?? '', tags) ?? prefixFault),
    ...Object.entries(streamMappings).flatMap(([key, value]) =>
      problemAt(['streamMappings', key], placeholdersProblem(value, tags)),
    ),
  ];
}

/** A claim's value is known before a login only as far as `match` spells it out. `used` has the scope's tag keys. */
export function escapedTagWarnings({ match = {}, tags = {} }: LoginGrantSpec, used: string[]): Problem[] {
  return Object.entries(tags).flatMap(([key, claim]) => {
    const value = new Map(Object.entries(match)).get(claim) ?? '';
    const escaped = value.split('*').map(escapeTagValue).join('*');
    return problemAt(
      ['tags', key],
      used.includes(key) &&
        value !== value.toLowerCase() &&
        `capitals are escaped, so the claim ${quote(value)} gives the tag ${quote(`${key}:${escaped}`)} and the scope's subjects have ${quote(escaped)}; use a lower-case claim, or write the name in the scope itself`,
    );
  });
}

export function providerProblems(spec: IdentityProviderSpec): Problem[] {
  const ofShape = schemaProblems(identityProviderSpec, spec);
  if (ofShape.length > 0) return ofShape;
  const [source, second] = IDENTITY_SOURCES.filter((name) => spec[name]);
  if (!source || second) return problemAt(['spec'], `give exactly one of ${IDENTITY_SOURCES.join(', ')}`);
  return under(
    ['spec'],
    [
      ...(spec.oidc ? under(['oidc'], oidcProblems(spec.oidc)) : []),
      ...problemsInList(
        ['serverUrls'],
        spec.serverUrls,
        (url) =>
          !/^(nats|tls|wss?|mqtts?):\/\/[^\s@,]+$/.test(url) &&
          'must be a URL with no password, such as wss://nats.example.com',
      ),
      ...spec.grants.flatMap((grant, index) => under(['grants', index], grantProblems(grant, CLAIMS[source]))),
    ],
  );
}
