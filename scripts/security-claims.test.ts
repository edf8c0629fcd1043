// Each thing that docs/concepts/security.md rules out, with the end-to-end tests that try it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

/** By the page's words: a file under test/e2e, and the start of a test's title in it. */
// prettier-ignore
const CLAIMS: Record<string, string[]> = {
  // Processes.
  'our six kinds in its namespaces': ['install-chart: works with no cluster-wide right'],
  'It reads no Secret': [
    "security/secrets: the account server's role is no Secret",
    'install-chart: its account server delivers over mutual TLS and cannot read Secrets',
  ],
  'accounts that the operator signed': ["security/secrets: the account server's user is what the operator signed"],
  'Reads the one Secret `nats-jwt-login`': ['install-chart: its login server logs a client in, serves HTTPS and can read one Secret'],
  'that grants name, and with no others': ["login/operator: the login Secret has the grant's key and the callout's"],
  'It keeps only its own and those that a spec names': ["security/operator: keeps neither others' Secrets"],

  // Secrets.
  'it holds only a signing key': ['core/own-keys: an offline root with strict signing'],
  'Any new user of that account': ["security/secrets: an account's Secret is that account"],
  'replaying older account JWTs until they are repaired': ['account-server: replaces an earlier or later JWT that somebody else pushes'],
  'Public JWTs': ["security/secrets: a user's Secret is that user, and the server configuration has no seed"],
  'which by itself may do nothing': ['login/operator: adds the sentinel to auth.conf'],
  'A login under any grant': ['security/secrets: the login Secret is the scopes that grants name'],
  'Any user of that scope': ["security/secrets: a scope's Secret is that scope"],
  'Any user that its key may sign': ['model/external: admits users of a plain and of a scoped key'],
  '| That user': ["security/secrets: a user's Secret is that user"],

  // The bounds of what a tenant can do.
  'It does not cover NatsOperators, NatsIdentityProviders or status': ['security/tenants: writes no NatsOperator, provider or status'],
  'give it a ceiling': ['model/ceilings: examples/teams', 'model/ceilings-property: accepted users stay within their ceilings'],
  'grant it only a scope': ['model/rules: a namespace that is granted only a scope gets nothing else'],
  "Only tags that start with `k8s-` are the operator's own": ["security/tenants: sets none of the operator's tags"],
  'if the NatsOperator allows its namespace': ['model/tenants: an account in a namespace that is not granted gets nothing'],
  'the longest `revokeAfter` that the account allows': ["security/tenants: delays an edit's revocation by no more than"],
  'Withdrawing its namespace': [
    'core/revocation: withdrawing a namespace revokes at once, also a suspended, invalid or half-edited user',
    'model/tenants: withdrawing a namespace locks its account out',
  ],
  '`spec.revocations` and': ['security/tenants: keeps no suspended, invalid or edited user past spec.revocations'],
  'a ceiling work regardless': ['model/ceilings: a ceiling that shrinks ends wide JWTs of valid, suspended and invalid users'],
  'one key rotation an hour': ['core/tenant-abuse: a tenant that churns users is paused'],
  'reach no account of yours whatever key they name': ['security/tenants: reaches no account of ours through an external account'],

  // What the operator does not let it do.
  "have the key of another tenant's object used, revoked or shown": [
    "security/tenants: has a neighbour's key neither signed, revoked nor traced to its holder",
    "core/revocation: a Secret overwritten with another user's key and JWT revokes only its own key",
    'model/tenants: a JWT that it signed itself, or an edited state.json, gains a tenant nothing',
  ],
  "take over or delete another's account": [
    "model/tenants: another account's JWT and key in its own Secret gain a tenant nothing",
    "account-server-command: across namespaces, only a tombstone beside the servers' NatsOperator counts",
  ],
  'name a Secret in another namespace': ['security/tenants: names no Secret of another namespace, in any field'],
  'have a Secret changed that the operator does not own': ['security/tenants: has no Secret changed or deleted'],
  'exceed its quota': [
    'model/tenants: an account cannot exceed the plan',
    'model/tenants: a plan that shrinks reaches an invalid spec',
  ],
  'get into or import from the system account': [
    'model/tenants: nothing in the system account is open to a tenant',
    "model/tenants: a tenant's auth callout cannot place a client in the system account",
    'model/tenants: an import that was signed before its exporter was known as the system account',
  ],
  'import a private export that was not granted to it': [
    'security/tenants: imports no private export with no token',
    'model/sharing: a withdrawn grant ends the flow, also on a copied token',
    "model/jetstream-sharing: nothing else of the exporter's is within reach",
  ],
  'enter a leaf bundle': ['security/tenants: enters no leaf bundle'],
  'hold up a key rotation': [
    "security/rotations: an account's key, with its users, their Secrets or importers",
    "security/rotations: the operator's key, with its accounts or their Secrets",
  ],
  'the revocations of other users': [
    'core/refusals: writes that hang in one namespace hold up no revocation',
    "core/tenant-abuse: a tenant that churns users is paused, and its neighbour's deleted user is refused",
  ],
  'keep a user or an account by taking its finalizer off': [
    'core/revocation: a user that sheds its finalizer is revoked all the same',
    'core/tenant-abuse: an account that is stripped and deleted while no operator runs is locked out',
  ],
  'by making it too large for its status to be stored': [
    'core/tenant-abuse: a user whose status might not fit gets no credentials',
    'core/tenant-abuse: an account that is padded to the limit of etcd is still locked out',
  ],
  "fill the operator's memory with large objects": ["security/operator: keeps neither others' Secrets nor the bulk of large objects"],
  'pile up tombstones': ['core/tenant-abuse: tombstones do not pile up'],
  "withdrawn grants in an exporter's JWT": ['security/shared-streams: is not interrupted when others leave at once'],

  // Credentials that nothing records.
  'those that are open when it connects, and each new one': [
    'core/tenant-abuse: users that are stripped and deleted while no operator runs end',
    'core/tenant-abuse: so does a first JWT that a crash left unrecorded',
  ],
  'closes a doubtful bearer connection once': ['core/tenant-abuse: users that are stripped and deleted while no operator runs end'],
  "A leaf server's link is judged when it next connects": ["core/tenant-abuse: so does a leaf server's user"],
  'are not compared': ["model/external: a second control plane, and a service, sign users with a scope's seed"],
  'left alone until no NatsUser has arrived': ['security/operator: leaves a JWT from before a restore alone'],
};

const read = (path: string): string => readFileSync(join(import.meta.dirname, '..', path), 'utf8');
const page = read('docs/concepts/security.md').replace(/\[([^\]]*)\]\([^)]*\)/g, '$1');

test.each(Object.entries(CLAIMS))('the page says "%s", and its tests exist', (claim, tests) => {
  expect(page).toContain(claim);
  for (const entry of tests) {
    const [, file, title] = /^(\S+): (.*)$/.exec(entry)!;
    const source = read(`test/e2e/${file}.test.ts`);
    expect(
      [...'\'"`'].some((quote) => source.includes(quote + title)),
      entry,
    ).toBe(true);
  }
});

test('each row of a table, and each thing that the operator does not let a tenant do, has a test', () => {
  const rows = [...page.matchAll(/^\| -.*\n((?:\|.*\n)+)/gm)].flatMap(([, body]) => body!.trim().split('\n'));
  const items = /does not let it:\n\n((?:- .*\n)+)/.exec(page)![1]!.trim().split('\n');
  expect(rows).not.toEqual([]);
  expect([...rows, ...items].filter((line) => !Object.keys(CLAIMS).some((claim) => line.includes(claim)))).toEqual([]);
});
