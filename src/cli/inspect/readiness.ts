import { type AnyObject, findCondition } from '../../api/status.ts';

export interface Readiness {
  ready: boolean;
  reason: string;
  message: string;
}

export function readinessOf({ metadata, status }: AnyObject): Readiness {
  const condition = findCondition(status, 'Ready');
  if (!condition || status.observedGeneration !== metadata.generation) {
    return { ready: false, reason: 'NotObserved', message: 'The operator has not acted on this version yet' };
  }
  return { ready: condition.status === 'True', reason: condition.reason, message: condition.message };
}
