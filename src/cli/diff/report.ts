// What `diff` finds. `-o json` prints it as it is, so these names are an interface.
import type { Action } from '../../jwt/decide.ts';

/** Some subjects, and one way to use them. */
export interface Access {
  action: Action;
  subject: string;
  queue?: string;
  /** Entries that are left out of `subject`. */
  except?: string[];
}

/** A value is absent on the side that does not have the field. */
export interface FieldChange {
  field: string;
  before?: string;
  after?: string;
}

/** What happens to an object, or to one part of it. */
export interface Outcome {
  /** A scope, the default permissions or a login grant. */
  part?: string;
  /** For a user. `revoked` means that nothing takes its place. */
  credential?: 'issued' | 'reissued' | 'revoked';
  /** Whether its open connections end. */
  disconnected?: boolean;
  gains?: Access[];
  loses?: Access[];
  fields?: FieldChange[];
  /** The same and more, in sentences. */
  details?: string[];
}

export interface Change extends Outcome {
  kind: string;
  /** `namespace/name`. */
  name: string;
  action: 'created' | 'changed' | 'deleted';
  /** Why it would not be Ready. */
  problem?: { reason: string; message: string };
  /** Those that it does not have yet. */
  warnings?: string[];
}

export interface BrokenImport {
  importer: string;
  exporter: string;
  type: string;
  subject: string;
}

export interface Report {
  changed: boolean;
  changes: Change[];
  brokenImports: BrokenImport[];
  /** The NatsOperators whose servers need it. */
  restartRequired: string[];
  /** What could not be compared. */
  notes: string[];
}

/** For `details`: those that apply. */
export const sentences = (...texts: (string | false | undefined)[]): string[] =>
  texts.filter((text) => typeof text === 'string');
