// The licence notices of the packages that went into the executable.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;
const NOTICE_FILE = /licen[cs]e|notice|copying/i;
const RULE = '='.repeat(80);

function notice(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const texts = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && NOTICE_FILE.test(entry.name))
    .map((entry) => readFileSync(join(folder, entry.name), 'utf8').trim());
  if (texts.length === 0) {
    if (!license) throw new Error(`${name} states no licence, so it cannot be shipped.`);
    texts.push(`This package has no licence file. Its author is ${author?.name ?? author ?? 'not named'}.`);
  }
  return `${RULE}\n${name}@${version} (${license ?? 'see below'})\n${RULE}\n\n${texts.join('\n\n')}\n`;
}

/** Takes the paths of the bundled files, relative to `root`. */
export function notices(root, files) {
  const folders = new Set(files.flatMap((file) => PACKAGE_FOLDER.exec(file)?.[0] ?? []));
  const each = [...folders].map((folder) => notice(join(root, folder))).sort();
  return ['nats-jwt-operator contains code from the following packages.\n', ...each].join('\n');
}
