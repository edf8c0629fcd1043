// A real server sends none of these requests, and lets no user of the callout account send them.
import { fromCurveSeed } from 'nkeys.js';
import { expect, test } from 'vitest';
import { KeyPair } from '../jwt/keys.ts';
import { decode, encode } from '../jwt/token.ts';
import { createLogger } from '../process/logger.ts';
import { Metrics } from '../process/metrics.ts';
import { Callout } from './callout.ts';
import { Decisions } from './decisions.ts';
import { Logins } from './logins.ts';

const key = KeyPair.generate;
const [account, curve, server, serverCurve] = [key('account'), key('curve'), key('server'), key('curve')];
const lines: string[] = [];
const log = createLogger({}, { write: (line) => void lines.push(line) });
const config = { account: account.publicKey, signingSeed: key('account').seed, curveSeed: curve.seed };
const callout = new Callout(config, new Logins(undefined!, undefined!, log), new Decisions(log, new Metrics()));

function request(claims: object = {}, signer = server): string {
  const now = Math.floor(Date.now() / 1000);
  const nats = {
    type: 'authorization_request' as const,
    server_id: { id: server.publicKey, xkey: serverCurve.publicKey },
    user_nkey: key('user').publicKey,
    client_info: {},
    connect_opts: {},
  };
  return encode(
    { sub: account.publicKey, aud: 'nats-authorization-request', iat: now, exp: now + 2, nats, ...claims },
    signer,
  );
}

// nkeys.js stands for the server's side of the encryption.
const box = ({ seed }: KeyPair) => fromCurveSeed(Buffer.from(seed));

function message(text: string, { from = serverCurve, to = curve, reply = '$SYS._INBOX.a.b' } = {}) {
  return {
    subject: '',
    reply,
    data: Buffer.from(box(from).seal(Buffer.from(text), to.publicKey)),
    header: () => from.publicKey,
  };
}

test("a server's request gets an answer that is sealed for it", async () => {
  const answer = await callout.answer(message(request()));
  const opened = Buffer.from(box(serverCurve).open(answer!, curve.publicKey)!);
  const response = decode(opened.toString(), 'authorization_response');
  expect(response).toMatchObject({ aud: server.publicKey, nats: { error: 'no_credential' } });
});

test.each([
  ['is not sealed', { ...message(''), data: Buffer.from(request()) }],
  ['is not sealed', { ...message(request()), header: () => undefined }],
  ['is not sealed', message(request(), { to: key('curve') })],
  ['is not signed', message(request().replace(/[^.]+$/, request().split('.')[2]!))],
  ['is not from the server', message(request({}, key('server')))],
  ['is not from the server', message(request(), { from: key('curve') })],
  ['is not meant', message(request({ sub: key('account').publicKey }))],
  ['is not meant', message(request({ aud: 'other' }))],
  ['has expired', message(request({ exp: 1 }))],
  ['wants its answer outside', message(request(), { reply: '_INBOX.mine' })],
])('a request that %s gets no answer (%#)', async (why, sent) => {
  expect(await callout.answer(sent)).toBeUndefined();
  expect(lines.at(-1)).toContain(`the callout request ${why}`);
});
