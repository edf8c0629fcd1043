// What must hold at every moment, whatever a test is about.
import { conditionsOf, label, type KubeObject } from './objects.ts';

const seedPattern = /S[OAUNCX][A-Z2-7]{56}/g;
const jwtPattern = /eyJ[\w-]+\.eyJ[\w-]+\.[\w-]+/g;
const base64Pattern = /[A-Za-z0-9+/]{76,}/g;

function claimsOf(jwt: string): any {
  try {
    return JSON.parse(Buffer.from(jwt.split('.')[1]!, 'base64url').toString());
  } catch {
    return {};
  }
}

/** The scoped signing keys that make their users bearers, although those users' JWTs do not say so. */
export function bearerScopeKeys(objects: KubeObject[]): string[] {
  return objects
    .filter(({ kind, status }) => kind === 'NatsAccount' && status?.jwt)
    .flatMap(({ status }) => claimsOf(status.jwt).nats?.signing_keys ?? [])
    .filter((key) => key.template?.bearer_token)
    .map(({ key }) => key);
}

/** Describes, without repeating it, each seed or bearer JWT in a text, also where it is encoded as in a Secret. */
export function findSecrets(text: string, bearerKeys: string[] = []): string[] {
  const decoded = (text.match(base64Pattern) ?? []).map((run) => Buffer.from(run, 'base64').toString('latin1'));
  return [text, ...decoded].flatMap((candidate) => [
    ...(candidate.match(seedPattern) ?? []).map((seed) => `a seed (${seed.slice(0, 4)}…)`),
    ...(candidate.match(jwtPattern) ?? [])
      .map(claimsOf)
      .filter(({ nats, iss }) => nats?.type === 'user' && (nats.bearer_token || bearerKeys.includes(iss)))
      .map(({ sub }) => `the bearer JWT of ${sub}`),
  ]);
}

export function redact(text: string): string {
  return text.replace(seedPattern, '<seed>').replace(jwtPattern, '<jwt>');
}

/** What is wrong with an object's status, by the rules that Flux and Argo CD rely on. */
export function statusViolations(object: KubeObject): string[] {
  const observed: number = object.status?.observedGeneration ?? -1;
  const conditions = conditionsOf(object);
  const find = (type: string) => conditions.find((condition) => condition.type === type);
  const [ready, stalled, reconciling] = [find('Ready'), find('Stalled'), find('Reconciling')];
  const problems = [
    observed > 0 && !ready && 'is observed but has no Ready condition',
    stalled && reconciling && 'is Stalled and Reconciling at once',
    stalled && ready?.status === 'True' && 'is Stalled and Ready at once',
    observed > object.metadata.generation && `has observed generation ${observed}, which does not exist yet`,
    ...[stalled, reconciling].map((each) => each && each.status !== 'True' && `keeps ${each.type} while it is false`),
    ...[ready, stalled, reconciling].map(
      (each) =>
        each &&
        each.observedGeneration !== observed &&
        `has ${each.type} of generation ${each.observedGeneration} but observedGeneration ${observed}`,
    ),
  ];
  return problems.filter((problem) => typeof problem === 'string').map((problem) => `${label(object)} ${problem}`);
}
