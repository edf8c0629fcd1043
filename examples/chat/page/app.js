/* global document */
import { connect, jwtAuthenticator, nkeys } from './nats.js';
import { beginSignIn, fetchJson, finishSignIn } from './sign-in.js';

const config = await fetchJson('/config.json');
const element = (id) => document.getElementById(id);

function welcome(problem) {
  element('room').hidden = true;
  element('welcome').hidden = false;
  Object.assign(element('problem'), { hidden: !problem, textContent: problem });
}

function show(className, heading, text) {
  const item = Object.assign(document.createElement('li'), { className });
  item.append(Object.assign(document.createElement('strong'), { textContent: heading }), text);
  element('messages').append(item);
  item.scrollIntoView({ block: 'nearest' });
}

/** Undoes the login server's escapes, such as `=2e` for a dot. */
const nameIn = (subject) => decodeURIComponent(subject.split('.')[1].replaceAll('=', '%'));

async function join(token) {
  // The seed never leaves this tab, so the JWT is of no use to anybody else.
  const key = nkeys.createUser();
  const login = await fetchJson(`${config.loginServer}/api/token`, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: JSON.stringify({ token, publicKey: key.getPublicKey() }),
  });
  const nats = await connect({ servers: login.natsServers, authenticator: jwtAuthenticator(login.jwt, key.getSeed()) });

  // The sender is read from the subject, which NATS has checked, and not from the message.
  nats.subscribe('chat.*.says', {
    callback(error, message) {
      if (error) return;
      const own = message.subject.startsWith(`${login.subjectPrefix}.`);
      show(own ? 'own' : '', nameIn(message.subject), message.string());
    },
  });
  await nats.flush();

  const form = element('compose');
  form.elements.subject.value = `${login.subjectPrefix}.says`;
  form.onsubmit = (event) => {
    event.preventDefault();
    nats.publish(form.elements.subject.value, form.elements.text.value);
    form.elements.text.value = '';
  };
  element('name').textContent = login.name;
  element('prefix').textContent = `${login.subjectPrefix}.>`;
  element('room').hidden = false;
  form.elements.text.focus();

  nats.closed().then(() => welcome('The connection has ended. Sign in again.'));
  for await (const { permissionContext: denied } of nats.status()) {
    if (denied) show('refused', 'Refused by NATS', `${login.name} may not publish to ${denied.subject}`);
  }
}

element('sign-in').onclick = () => beginSignIn(config).catch((error) => welcome(error.message));
try {
  const token = await finishSignIn(config);
  if (token) await join(token);
  else welcome();
} catch (error) {
  welcome(`Signing in failed: ${error.message}`);
}
