// The table of our kinds: the source of the CRDs and the reference pages.
import type * as z from 'zod';
import { accountSpec, accountStatus } from './account.ts';
import { identityProviderSpec, identityProviderStatus } from './identity-provider.ts';
import { API_VERSION } from './names.ts';
import { operatorSpec, operatorStatus } from './operator.ts';
import { ACCOUNT_PRESETS, USER_PRESETS, accountRuleSpec, ruleStatus, userRuleSpec } from './rules.ts';
import { userSpec, userStatus } from './user.ts';

export interface Column {
  name: string;
  jsonPath: string;
  /** Shown only by `kubectl get -o wide`. */
  wide?: boolean;
}

export interface Kind<Spec = unknown> {
  apiVersion: string;
  kind: string;
  plural: string;
  namespaced: true;
  shortNames: string[];
  description: string;
  spec: z.ZodType<Spec>;
  status: z.ZodType;
  columns: Column[];
  reservedNames?: string[];
}

function defineKind<Spec>(kind: Omit<Kind<Spec>, 'apiVersion' | 'plural' | 'namespaced'>): Kind<Spec> {
  return { apiVersion: API_VERSION, plural: `${kind.kind.toLowerCase()}s`, namespaced: true, ...kind };
}

const publicKeyColumn = { name: 'Public key', jsonPath: '.status.publicKey', wide: true };
const expiryColumn = { name: 'Expires', jsonPath: '.status.expiresAt', wide: true };
const accountColumn = { name: 'Account', jsonPath: '.spec.accountRef.name' };

export const OPERATOR = defineKind({
  kind: 'NatsOperator',
  shortNames: ['natsop'],
  description: "The root of trust of a NATS system. It signs accounts and yields the servers' auth.conf.",
  spec: operatorSpec,
  status: operatorStatus,
  columns: [
    { name: 'Secret', jsonPath: '.status.serverConfigSecretName' },
    { name: 'Restart', jsonPath: '.status.conditions[?(@.type=="RestartRequired")].status' },
    publicKeyColumn,
  ],
});

export const ACCOUNT = defineKind({
  kind: 'NatsAccount',
  shortNames: ['natsacc'],
  description: 'An isolated subject space with its limits. It signs users.',
  spec: accountSpec,
  status: accountStatus,
  columns: [
    { name: 'Delivered', jsonPath: '.status.delivery.summary' },
    { name: 'Secret', jsonPath: '.status.accountSecretName' },
    { name: 'Operator', jsonPath: '.spec.operatorRef.name', wide: true },
    expiryColumn,
    publicKeyColumn,
  ],
});

export const USER = defineKind({
  kind: 'NatsUser',
  shortNames: ['natsusr'],
  description: 'A credential for one workload, kept in a Secret.',
  spec: userSpec,
  status: userStatus,
  columns: [accountColumn, { name: 'Secret', jsonPath: '.status.userSecretName' }, expiryColumn, publicKeyColumn],
});

export const USER_RULE = defineKind({
  kind: 'NatsUserRule',
  shortNames: ['natsur'],
  description: 'Permissions and limits that users and scopes share.',
  spec: userRuleSpec,
  status: ruleStatus,
  columns: [],
  reservedNames: [...USER_PRESETS.keys()],
});

export const ACCOUNT_RULE = defineKind({
  kind: 'NatsAccountRule',
  shortNames: ['natsar'],
  description: 'Limits and defaults that accounts share, or the quota of tenants.',
  spec: accountRuleSpec,
  status: ruleStatus,
  columns: [],
  reservedNames: [...ACCOUNT_PRESETS.keys()],
});

export const IDENTITY_PROVIDER = defineKind({
  kind: 'NatsIdentityProvider',
  shortNames: ['natsidp'],
  description: 'Lets people, pods or devices log in to an account with an identity that they already have.',
  spec: identityProviderSpec,
  status: identityProviderStatus,
  columns: [accountColumn],
});

export const KINDS: Kind[] = [OPERATOR, ACCOUNT, USER, USER_RULE, ACCOUNT_RULE, IDENTITY_PROVIDER];
