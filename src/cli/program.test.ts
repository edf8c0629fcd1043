import { expect, test } from 'vitest';
import { EXAMPLES } from './examples.ts';
import { createProgram } from './program.ts';

const visible = (command) =>
  command.commands.filter((each) => command.createHelp().visibleCommands(command).includes(each));
const below = (command) => visible(command).flatMap((each) => [each, ...below(each)]);
const pathOf = (command) => (command.parent?.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());

function helpOf(command) {
  let text = '';
  command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
  return text;
}

test('the help lists every command under a heading', () => {
  const program = createProgram('nats-jwt-operator');
  expect(helpOf(program)).toMatch(
    /^Work with manifests:\n {2}validate .*^Run as a service:\n {2}operator .*^Other commands:\n {2}completion .*^ {2}help /ms,
  );
  expect(helpOf(program)).not.toContain('Commands:');
});

test.each(below(createProgram('kubectl nats-jwt')).map((command) => [pathOf(command), command]))(
  'the help of %s has an example, under the name that was typed',
  (path, command) => {
    expect(helpOf(command)).toMatch(new RegExp(`\nExamples:\n  # .+\n  kubectl nats-jwt ${path} `));
  },
);

test.each(Object.entries(EXAMPLES).flatMap(([path, each]) => Object.values(each).map((line) => [line, path])))(
  'the example "%s" is accepted',
  (line, path) => {
    const program = createProgram('nats-jwt-operator');
    const ran = [];
    for (const command of below(program)) {
      command.exitOverride();
      if (command.commands.length === 0) command.action(() => void ran.push(pathOf(command)));
    }
    program.exitOverride().parse(line.split(/ >>? /)[0].replaceAll("'", '').split(' '), { from: 'user' });
    expect(ran).toEqual([path]);
  },
);

test.each([
  ['help', 'Usage: nats-jwt-operator [options] [command]', 0],
  ['help status', 'Usage: nats-jwt-operator status ', 0],
  ['help import', 'Usage: nats-jwt-operator import [options] [command]', 0],
  ['help import nsc', 'Usage: nats-jwt-operator import nsc ', 0],
  ['import help config', 'Usage: nats-jwt-operator import config ', 0],
  ['help import nothing', 'error: unknown command "nothing"', 1],
])('%s prints %s', (line, start, exitCode) => {
  const program = createProgram('nats-jwt-operator');
  let text = '';
  const write = (part) => (text += part);
  for (const command of [program, ...below(program)])
    command.exitOverride().configureOutput({ writeOut: write, writeErr: write });
  expect(() => program.parse(line.split(' '), { from: 'user' })).toThrow(expect.objectContaining({ exitCode }));
  expect(text.slice(0, start.length)).toBe(start);
});
