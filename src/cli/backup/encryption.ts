// The age envelope, and where its passphrase or keys come from.
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { Decrypter, Encrypter, armor } from 'age-encryption';
import { CommandError } from '../failure.ts';
import { decodeText, displayName, readText } from '../text.ts';

const PASSPHRASE_VARIABLE = 'NATS_BACKUP_PASSPHRASE';
const LARGEST_KEY_FILE = 1024 * 1024;

export interface KeyFlags {
  passphraseFile?: string;
  recipient?: string[];
  recipientsFile?: string[];
  identity?: string[];
}

function prompt(question: string): Promise<string> {
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: process.stdin, output: silence, terminal: true, historySize: 0 });
  process.stderr.write(question);
  return new Promise<string>((resolve, reject) => {
    reader.once('line', resolve);
    reader.once('SIGINT', () => reader.close());
    reader.once('close', () => reject(new CommandError('no passphrase was entered')));
  }).finally(() => {
    reader.close();
    process.stderr.write('\n');
  });
}

async function passphrase({ passphraseFile }: KeyFlags, isNew: boolean): Promise<string> {
  let text = process.env[PASSPHRASE_VARIABLE] || undefined;
  if (passphraseFile !== undefined) text = await readText(passphraseFile, LARGEST_KEY_FILE);
  if (text === undefined) {
    if (!process.stdin.isTTY) {
      const otherwise = isNew ? ', or give --recipient' : '';
      throw new CommandError(
        `there is no terminal to ask for a passphrase; give --passphrase-file, set ${PASSPHRASE_VARIABLE}${otherwise}`,
      );
    }
    text = await prompt('Passphrase: ');
    if (isNew && text && (await prompt('Once more: ')) !== text) throw new CommandError('the two passphrases differ');
  }
  const line = text.replace(/[\r\n]+$/, '');
  if (line.trim() === '') throw new CommandError('the passphrase is empty');
  if (line.includes('\n')) throw new CommandError('the passphrase has several lines; give one');
  return line;
}

/** The keys in age's own files: one to a line, with `#` comments. */
async function keysIn(paths: string[] = []): Promise<{ key: string; place: string }[]> {
  const keys = [];
  for (const path of paths) {
    const lines = (await readText(path, LARGEST_KEY_FILE)).split('\n');
    const numbered = lines.map((line, index) => ({ key: line.trim(), place: `${displayName(path)}:${index + 1}` }));
    const found = numbered.filter(({ key }) => key !== '' && !key.startsWith('#'));
    if (found.length === 0) throw new CommandError(`${displayName(path)} holds no key`);
    keys.push(...found);
  }
  return keys;
}

export async function encrypterFor(flags: KeyFlags): Promise<Encrypter> {
  const encrypter = new Encrypter();
  const given = (flags.recipient ?? []).map((key) => ({ key: key.trim(), place: '--recipient' }));
  const recipients = [...given, ...(await keysIn(flags.recipientsFile))];
  if (recipients.length === 0) encrypter.setPassphrase(await passphrase(flags, true));
  for (const { key, place } of recipients) {
    try {
      encrypter.addRecipient(key);
    } catch {
      // Not the library's message: it may quote a secret key that was given by mistake.
      throw new CommandError(`${place}: this is not an age recipient; give a public key that starts with age1`);
    }
  }
  return encrypter;
}

const MAGIC = 'age-encryption.org/v1\n';
const startOf = (bytes: Uint8Array): string => Buffer.from(bytes.subarray(0, 200)).toString('latin1');

function binaryForm(bytes: Uint8Array, name: string): Uint8Array {
  if (startOf(bytes).startsWith(MAGIC)) return bytes;
  const start = startOf(bytes).replaceAll('\0', '');
  if (start.includes('age-encryption.org/v1')) {
    throw new CommandError(
      `${name} was converted like a text file, which destroys it; copy the original again as binary`,
    );
  }
  if (!start.includes('-----BEGIN AGE ENCRYPTED FILE-----'))
    throw new CommandError(`${name} is not an age file, so it is no backup`);
  const text = decodeText(bytes, name);
  try {
    return armor.decode(text);
  } catch {
    throw new CommandError(`${name} is damaged or cut short; use another copy`);
  }
}

export async function decrypt(file: Uint8Array, name: string, flags: KeyFlags): Promise<Uint8Array> {
  const bytes = binaryForm(file, name);
  const decrypter = new Decrypter();
  const byPassphrase = startOf(bytes).startsWith(`${MAGIC}-> scrypt `);
  if (byPassphrase) decrypter.addPassphrase(await passphrase(flags, false));
  else if (!flags.identity)
    throw new CommandError(`${name} is encrypted to recipients; give --identity a file with a secret key`);
  for (const { key, place } of byPassphrase ? [] : await keysIn(flags.identity)) {
    try {
      decrypter.addIdentity(key);
    } catch {
      throw new CommandError(`${place}: this is not an age identity; give a key that starts with AGE-SECRET-KEY-`);
    }
  }
  try {
    return await decrypter.decrypt(bytes);
  } catch (error) {
    const wrongKey = byPassphrase ? 'the passphrase is wrong' : 'it is not encrypted to any of these identities';
    const cause = String(error).includes('no identity matched')
      ? wrongKey
      : 'it is damaged or cut short; use another copy';
    throw new CommandError(`cannot decrypt ${name}: ${cause}`);
  }
}
