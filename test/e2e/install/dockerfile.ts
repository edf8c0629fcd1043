import { DockerfileParser, type Instruction, type JSONInstruction } from 'dockerfile-ast';
import { readFileSync } from 'node:fs';
import { repositoryPath } from '../../testbed/index.ts';

export const dockerfile = readFileSync(repositoryPath('Dockerfile'), 'utf8');

const stages = new Map<string, Instruction[]>();
let current: Instruction[] = [];
for (const instruction of DockerfileParser.parse(dockerfile).getInstructions()) {
  if (instruction.getKeyword() === 'FROM') {
    const [base = '', , name = ''] = words(instruction);
    current = [...(stages.get(base) ?? [])];
    stages.set(name, current);
  } else current.push(instruction);
}

/** An instruction's arguments, without its flags. */
export function words(instruction: Instruction): string[] {
  return instruction.getArguments().map((argument) => argument.getValue());
}

/** A stage's instructions, after those of the stages that it is built on. The default is the last stage. */
export function stage(name = [...stages.keys()].at(-1)!): Instruction[] {
  return stages.get(name)!;
}

/** What a container of this target runs, with this machine's Node and the given bundle. */
export function commandLine(bundle: string, args: string[] | undefined, target?: string): [string, string[]] {
  const list = (keyword: string): string[] => {
    const found = stage(target).filter((instruction) => instruction.getKeyword() === keyword);
    const strings = (found.at(-1) as JSONInstruction | undefined)?.getJSONStrings() ?? [];
    return strings.map((argument) => JSON.parse(argument.getValue()));
  };
  const local: Record<string, string> = { '/nodejs/bin/node': process.execPath, '/nats-jwt-operator.mjs': bundle };
  const [command, ...rest] = [...list('ENTRYPOINT'), ...(args ?? list('CMD'))].map((word) => local[word] ?? word);
  return [command!, rest];
}
