// Usage: node device.mjs LOGIN_SERVER_URL IDENTITY, in a directory with tls.crt and tls.key.
import { sign } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { json } from 'node:stream/consumers';
import { connect, credsAuthenticator, nkeys } from 'nats.ws';
import WebSocket from 'ws';

globalThis.WebSocket ??= WebSocket;
const [loginServer, identity] = process.argv.slice(2);
const [cert, key] = [readFileSync('tls.crt'), readFileSync('tls.key')];

// The nkey is made here, and only its public half leaves the device.
const user = nkeys.createUser();
const publicKey = user.getPublicKey();
const signature = sign('sha256', Buffer.from(publicKey), key).toString('base64');

const url = `${loginServer}/discovery/api/v1/jwt/fleet/${encodeURIComponent(identity)}`;
const call = request(url, { method: 'POST', cert, key, headers: { 'Content-Type': 'application/json' } });
const [response] = await once(call.end(JSON.stringify({ publicKey, signature })), 'response');
const login = await json(response);
if (response.statusCode !== 200) {
  console.error(`The login server refuses: ${login.message}`);
  process.exit(1);
}

const creds = `-----BEGIN NATS USER JWT-----
${login.jwt}
------END NATS USER JWT------

-----BEGIN USER NKEY SEED-----
${Buffer.from(user.getSeed())}
------END USER NKEY SEED------
`;
writeFileSync('device.creds', creds, { mode: 0o600 });

const nats = await connect({
  servers: login.natsServers,
  authenticator: credsAuthenticator(readFileSync('device.creds')),
  inboxPrefix: `_INBOX.${login.subjectPrefix}`,
});
const expect = { streamName: login.streamMappings.readings };
const { stream, seq } = await nats.jetstream().publish(`${login.subjectPrefix}.temperature`, '21.5', { expect });
console.log(`Stored as message ${seq} of ${stream}. device.creds is valid until ${login.expiresAt}.`);
await nats.close();
