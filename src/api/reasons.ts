// Every condition reason. They are API: scripts and alerts match on them, so none can be renamed.

/** `ready`: Ready is true. `waiting`: it clears by itself (Reconciling). `stalled`: a person must act (Stalled). */
export type ReadyState = 'ready' | 'waiting' | 'stalled';

export const READY_REASONS = {
  Issued: ['ready', 'The keys and the JWT are current.', 'None. Read the message for warnings.'],
  Valid: ['ready', 'The rule, provider or external account can be used.', 'None.'],
  Suspended: ['ready', '`spec.suspend` is set, and what was issued stays.', 'Remove `spec.suspend` to apply edits.'],
  NotIssued: ['waiting', '`spec.suspend` is set, and there is no usable JWT.', 'Remove `spec.suspend`.'],
  OperatorNotFound: ['waiting', '`operatorRef` names no NatsOperator.', 'Apply it, or correct the reference.'],
  OperatorNotReady: ['waiting', 'The operator has no usable signing key.', "See the NatsOperator's Ready condition."],
  SystemAccountNotReady: [
    'waiting',
    'The system account or its user has no JWT yet.',
    'See the Ready condition of the object in the message.',
  ],
  AccountNotFound: ['waiting', '`accountRef` names no NatsAccount.', 'Apply it, or correct the reference.'],
  AccountNotReady: [
    'waiting',
    'The account cannot sign, is locked out or is being deleted.',
    "See the NatsAccount's Ready condition.",
  ],
  RuleNotFound: ['waiting', 'A named rule does not exist. What was issued stays.', 'Apply it, or name another.'],
  ScopeNotFound: ['waiting', 'The account has no such scope.', 'Add the scope, or name another.'],
  SecretNotFound: ['waiting', 'A Secret that the spec names does not exist.', 'Create it in the same namespace.'],
  ImportUnresolved: [
    'waiting',
    'An import matches no export, is not granted or forms a cycle. The rest of the account works.',
    "Correct the import, or ask the exporter's owner.",
  ],
  WaitingForDelivery: [
    'waiting',
    'The NATS servers do not have the account JWT yet.',
    "See the NatsOperator's `Connected` and the account's `Delivered` condition.",
  ],
  CalloutNotReady: [
    'waiting',
    'The objects of the auth callout, or the login Secret, are not current yet.',
    'See the Ready condition of the object in the message.',
  ],
  NamespaceLabelsUnknown: [
    'waiting',
    'A namespace selector cannot be evaluated. Nothing is granted or withdrawn meanwhile.',
    'Let the operator list and watch namespaces.',
  ],
  IssuingPaused: [
    'waiting',
    'The namespace gets no new user keys or accounts for a while, because it has ended too many. What was issued stays.',
    'Wait, or see the message. Users with a `ttl` leave the revocation list by themselves.',
  ],
  NotYetValid: ['waiting', '`notBefore` lies ahead.', 'Wait, or change `spec.notBefore`.'],
  Deleting: ['waiting', 'The object waits for its revocation or lock-out to be recorded.', 'See the message.'],
  InvalidSpec: ['stalled', 'The spec cannot be signed. The last good JWT stays.', 'Correct the field in the message.'],
  RuleInvalid: ['stalled', 'A named rule has a fault. What was issued stays.', 'Correct the rule.'],
  NamespaceNotAllowed: [
    'stalled',
    'The account or operator does not grant this namespace. Anything issued before is revoked or locked out.',
    'Ask the owner of the object in the message.',
  ],
  ExceedsCeiling: [
    'stalled',
    "The user asks for more than its account's ceiling allows. Its last JWT stays only if that is within the ceiling.",
    "Narrow the field in the message, or ask the account's owner.",
  ],
  SecretNotOurs: [
    'stalled',
    'A Secret or ConfigMap of that name belongs to something else. It is left alone.',
    'Delete it, or make the object again under another name. A new user can also have `spec.secretName`.',
  ],
  CalloutBlocked: [
    'stalled',
    'The auth callout cannot be set up: no server URL is known, a name is taken, or another NatsOperator in the namespace has providers.',
    'See the message.',
  ],
  SecretUnusable: [
    'stalled',
    "An account's Secret is immutable or overfull. Edits wait; revocations and lock-outs do not.",
    'See the message.',
  ],
  SeedMissing: [
    'stalled',
    'A seed is missing, damaged or not the one that was in use. It is never replaced.',
    'Restore the Secret from a backup.',
  ],
  KeyClaimed: ['stalled', 'Another object already uses this key.', 'Use another key, or delete the other object.'],
  Revoked: [
    'stalled',
    "The account's `spec.revocations` covers this user.",
    'Set the `rotate` annotation to get a new key. After a `*` entry, wait until its time has passed.',
  ],
  Expired: ['stalled', '`expiresAt` has passed.', 'Move `spec.expiresAt`, or delete the object.'],
  TooLarge: [
    'stalled',
    "An object, JWT or configuration is too large to be stored, or for the servers' `max_payload`.",
    'See the message: put less in it, or raise the limit.',
  ],
  NotInForce: [
    'stalled',
    'A server has stored the account JWT and does not act on all of it, such as a JetStream limit beyond its own.',
    'See the message, which names the field and the server.',
  ],
  StreamsExist: [
    'stalled',
    'The account is being deleted under `Protect`, and a server reports streams.',
    'Delete the streams, or set `spec.deletionPolicy` to `Purge` or `Orphan`. A tenant cannot orphan, but can remove the finalizer.',
  ],
  InternalError: [
    'stalled',
    'The operator failed on this object, and tries again. The last good JWT stays.',
    "Report the stack trace in the operator's log as a bug, and undo the last edit.",
  ],
  WriteRefused: [
    'stalled',
    'A write to the API server keeps failing. It is tried again; revocations and lock-outs do not wait for it.',
    'See the message: usually a quota, an admission webhook or RBAC.',
  ],
  ReadRefused: [
    'stalled',
    'A Secret or a rule cannot be read. It is tried again; revocations and lock-outs do not wait for it.',
    "See the message: usually the operator's Role is missing in that namespace.",
  ],
} as const satisfies Record<string, readonly [state: ReadyState, meaning: string, remedy: string]>;

export type Reason = keyof typeof READY_REASONS;

/** Conditions besides Ready, Reconciling and Stalled: type, then reason, then what it means and what to do. */
export const OTHER_CONDITIONS = {
  Connected: {
    Connected: 'An account server reaches the NATS servers.',
    NotConnected: 'It does not. The message says why; existing credentials keep working.',
  },
  RestartRequired: {
    OperatorJwtChanged:
      'The named servers run with another operator JWT. Restart them. Until then every reload fails as a whole, also one for a renewed certificate.',
    ServersCurrent: 'Every answering server runs with the current operator JWT.',
  },
  Delivered: {
    Delivered: 'Every answering server has this JWT.',
    Pending: 'Not all have it. The message says why, where a server gave a reason.',
    NoReport: 'No account server reports. Set `spec.servers` on the operator, or let the account server write status.',
  },
  Rotating: {
    WaitingForTrust: 'A new signing key is listed, and the servers do not know it yet. The old key still signs.',
    Resigning: 'The new key signs. Some JWTs by the old key are still in use.',
    Draining: 'Nothing uses the old key. It is dropped after `revokeAfter`.',
  },
  NearSizeLimit: {
    ManyRevocations:
      'The account has used half of its room. The message says whether it makes room by itself. Give users a `ttl`.',
  },
} as const;

export type OtherCondition = {
  [Type in keyof typeof OTHER_CONDITIONS]: {
    type: Type;
    status: 'True' | 'False' | 'Unknown';
    reason: keyof (typeof OTHER_CONDITIONS)[Type];
    message: string;
  };
}[keyof typeof OTHER_CONDITIONS];
