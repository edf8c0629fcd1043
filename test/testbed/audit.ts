// The API server's own record of what ServiceAccounts asked of it. Unlike its metrics, it tells clients apart.
import { createReadStream, statSync } from 'node:fs';
import { createInterface } from 'node:readline';

export const auditPolicy = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  omitStages: ['RequestReceived', 'ResponseStarted'],
  rules: [{ level: 'Metadata', userGroups: ['system:serviceaccounts'] }],
};

export interface AuditedRequest {
  verb: string;
  path: string;
  resource?: string;
  subresource?: string;
  namespace?: string;
  name?: string;
  status: number;
  message?: string;
  /** Refused for want of a permission, as opposed to, say, a namespace that is ending. */
  forbidden: boolean;
}

/** Whether a request tried to change something. Renewing a Lease does not count. */
export function isWrite({ verb, resource }: AuditedRequest): boolean {
  return ['create', 'update', 'patch', 'delete', 'deletecollection'].includes(verb) && resource !== 'leases';
}

export class AuditLog {
  readonly #path: string;
  readonly #start: number;

  /** Covers the requests that end from now on. */
  constructor(path: string) {
    this.#path = path;
    this.#start = statSync(path).size;
  }

  /** The finished requests that were made with one of these ServiceAccount tokens. */
  async requests(tokens: string[]): Promise<AuditedRequest[]> {
    const ids = tokens.map((token) => JSON.parse(Buffer.from(token.split('.')[1]!, 'base64url').toString()).jti);
    const requests: AuditedRequest[] = [];
    for await (const line of createInterface({ input: createReadStream(this.#path, { start: this.#start }) })) {
      // The first and the last line may be incomplete.
      const complete = line.startsWith('{"kind":"Event"') && line.endsWith('"}}');
      if (complete && ids.some((id) => line.includes(`JTI=${id}`))) requests.push(toRequest(JSON.parse(line)));
    }
    return requests;
  }
}

function toRequest({ verb, requestURI, objectRef = {}, responseStatus = {}, annotations = {} }: any): AuditedRequest {
  const { resource, subresource, namespace, name } = objectRef;
  const { code: status, message } = responseStatus;
  // The permissions that owner references need are checked at admission, after RBAC has said yes.
  const forbidden =
    annotations['authorization.k8s.io/decision'] === 'forbid' || (status === 403 && /cannot set/.test(message ?? ''));
  return { verb, path: requestURI, resource, subresource, namespace, name, status, message, forbidden };
}
