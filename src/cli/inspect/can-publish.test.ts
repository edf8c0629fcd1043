// The mappings themselves are held against a real server in test/e2e/cli-inspect-domain.test.ts.
import { expect, test } from 'vitest';
import type { Mapping } from '../../jwt/claims.ts';
import { effectiveRights } from '../../jwt/decide.ts';
import type { Found } from './chain.ts';
import { decidePublish } from './can-publish.ts';

const hub = { domain: 'hub', maxPayload: 1024 };
const edge = { domain: 'edge', maxPayload: 1024 };
const plain = { maxPayload: 1024 };
const INFO = '$JS.hub.API.INFO';

function ask(subject: string, servers: object[], { mappings, system }: { mappings?: Mapping; system?: string } = {}) {
  const found = {
    user: { nats: { payload: -1, pub: { allow: ['$JS.API.>', '$KV.>', '$JS.hub.API.$KV.both'] } } },
    account: { sub: 'A', nats: { limits: { payload: -1 }, mappings } },
    operator: { nats: { system_account: system } },
    operatorObject: { status: { accountServer: { servers } } },
  } as unknown as Found;
  const notes: string[] = [];
  try {
    const { allowed } = decidePublish(found, effectiveRights(found.user!, found.account), subject, notes);
    return [allowed ? 'yes' : 'no', ...notes].join(': ');
  } catch (error) {
    return (error as Error).message;
  }
}

// prettier-ignore
test.each<[string, Parameters<typeof ask>, RegExp]>([
  ['every server has the domain', [INFO, [hub, hub]], /^yes: .*map it to "\$JS.API.INFO"/],
  ['a bucket in the domain', ['$JS.hub.API.$KV.b.k', [hub]], /^yes: .*map it to "\$KV.b.k"/],
  ['no server has the domain', [INFO, [edge, plain]], /^no: .*answer is yes; no known server has that domain$/],
  ['some have it', [INFO, [hub, edge]], /^cannot tell: it depends on the domain.* is yes; on any other it is no$/],
  ['no server is known', [INFO, []], /^cannot tell: it depends on the domain/],
  ['domains are not reported', [INFO, [{}]], /^cannot tell: it depends on the domain/],
  ['both answers agree', ['$JS.hub.API.$KV.both', []], /^yes$/],
  ['a subject that is not mapped', ['$JS.hub.API.OTHER', [hub]], /^no$/],
  ['the system account', [INFO, [hub], { system: 'A' }], /^cannot tell: .* may map it/],
  ["the account's mapping comes first", [INFO, [hub], { mappings: { '$JS.hub.>': [{ subject: 'x.>' }] } }], /^no: the account maps it/],
  ['a result is not mapped again', ['a', [hub], { mappings: { a: [{ subject: INFO }] } }], /^no: the account maps it/],
  ['a mapping for one cluster', ['$KV.both', [hub], { mappings: { '$KV.both': [{ subject: 'x', cluster: 'west' }] } }], /^cannot tell: it depends on the cluster/],
  ['a source with a hash', ['a.AbCd1234', [], { mappings: { 'a.{{account-hash()}}': [{ subject: 'b' }] } }], /^cannot tell: .*with a function/],
])('%s', (_, question, answer) => {
  expect(ask(...question)).toMatch(answer);
});
