import { existsSync } from 'node:fs';
import { armor } from 'age-encryption';
import { type ObjectName, referenceFrom } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import { unique } from '../../issuance/compare.ts';
import { isExternal } from '../../issuance/views/external-account.ts';
import { writeFileAtomic } from '../atomic-file.ts';
import { withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { ClusterFlags } from '../flags.ts';
import { operatorNameFor } from '../inspect/chain.ts';
import { note, warn, write } from '../terminal.ts';
import { type KeyFlags, encrypterFor } from './encryption.ts';
import { pack } from './format.ts';
import { Contents, labelOf, readSnapshot } from './snapshot.ts';

export interface BackupFlags extends ClusterFlags, KeyFlags {
  namespace?: string[];
  armor?: boolean;
  force?: boolean;
}

/** What a restore of this snapshot could not bring back. */
function gapsIn(contents: Contents): string[] {
  const accounts = contents.all('NatsAccount');
  const seedless = [...contents.all('NatsOperator'), ...accounts].filter(
    ({ metadata, status }) => status.publicKey && !contents.secret(metadata),
  );
  return seedless.map((object) => `${labelOf(object)} has no Secret, so its keys are not in this backup`);
}

/** `namespaces` are those that were read, or undefined for all. */
function parentsElsewhere(contents: Contents, namespaces: string[] | undefined): string[] {
  const absent = (kind: 'NatsOperator' | 'NatsAccount', names: ObjectName[], effect: string): string[] =>
    unique(names.filter((name) => !contents.find(kind, name)).map(keyOf)).map(
      (name) => `${kind} ${name} is not in this backup; ${effect}.`,
    );
  const accounts = contents.all('NatsUser').map(({ metadata, spec }) => referenceFrom(metadata, spec.accountRef));
  const wasRead = ({ namespace }: ObjectName): boolean => namespaces?.includes(namespace) ?? true;
  return [
    ...absent(
      'NatsOperator',
      contents
        .all('NatsAccount')
        .filter((account) => !isExternal(account))
        .map(operatorNameFor),
      'a restore needs it in the cluster',
    ),
    ...absent('NatsAccount', accounts.filter(wasRead), 'it does not exist, so a restore may hold its users back'),
    ...absent(
      'NatsAccount',
      accounts.filter((name) => !wasRead(name)),
      'a restore holds its users back unless you add its namespace with -n',
    ),
  ];
}

export async function runBackup(file: string, flags: BackupFlags): Promise<number> {
  if (file !== '-' && !flags.force && existsSync(file)) {
    throw new CommandError(`${file} exists; choose another name, or give --force`);
  }
  if (file === '-' && process.stdout.isTTY && !flags.armor) {
    throw new CommandError('a backup is binary; redirect the output, or give --armor');
  }
  const encrypter = await encrypterFor(flags);
  const namespaces = flags.namespace && unique(flags.namespace);
  const snapshot = await withCluster({ ...flags, namespace: undefined }, async (cluster) => {
    const read = await readSnapshot(cluster, namespaces);
    if (cluster.unseen.size > 0)
      warn(`you may not read ${[...cluster.unseen].join(', ')}, so those labels are not saved`);
    return read;
  });
  const { objects, secrets, tombstones } = snapshot;
  if (objects.length + secrets.length === 0)
    throw new CommandError('there is nothing to back up; check --context and -n');
  const encrypted = await encrypter.encrypt(pack(snapshot));
  const data = flags.armor ? armor.encode(encrypted) : encrypted;
  if (file === '-') write(data);
  else await writeFileAtomic(file, data);

  const contents = new Contents(snapshot);
  parentsElsewhere(contents, namespaces).forEach(note);
  const gaps = gapsIn(contents);
  gaps.forEach(warn);
  note(
    `Saved. Objects: ${objects.length}, Secrets: ${secrets.length}, records of deleted accounts: ${tombstones.length}.`,
  );
  return gaps.length > 0 ? ExitCode.negative : ExitCode.ok;
}
