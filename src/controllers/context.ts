import type { RunningProcess } from '../runtime/process.ts';
import type { Caches } from './caches.ts';
import type { FailedWrites } from './failed-writes.ts';
import type { NamespaceLabels } from './namespace-labels.ts';
import type { ReferencedSecrets } from './referenced-secrets.ts';
import type { RevocationInbox } from './revocation-inbox.ts';

/** What all controllers share. */
export interface Context extends Pick<RunningProcess, 'client' | 'events' | 'log' | 'createQueue'> {
  caches: Caches;
  references: ReferencedSecrets;
  namespaceLabels: NamespaceLabels;
  inbox: RevocationInbox;
  failedWrites: FailedWrites;
  /** The uid of the object that is taking each public key. */
  reservations: Map<string, string>;
  /** Namespaces that refused a write because they are being deleted, with the time of the refusal. */
  terminating: Map<string, number>;
  revokeAfter: number;
  startedAt: number;
}
