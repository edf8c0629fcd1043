import type { RunningProcess } from '../process/process.ts';
import type { AuditTrail } from './audit/trail.ts';
import type { Caches } from './cache/caches.ts';
import type { NamespaceLabels } from './cache/namespace-labels.ts';
import type { ReferencedSecrets } from './cache/referenced-secrets.ts';
import type { FailedWrites } from './revocation/failed-writes.ts';
import type { RevocationInbox } from './revocation/inbox.ts';
import type { StatusWriter } from './status-writer.ts';

/** What all controllers share. */
export interface Context extends Pick<RunningProcess, 'client' | 'events' | 'log' | 'createQueue'> {
  caches: Caches;
  audit: AuditTrail;
  statusWriter: StatusWriter;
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
