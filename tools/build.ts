// Builds the named Go programs, or all of them, and prints where each one is.
import { isProgramName, program, programNames } from '../test/testbed/programs.ts';

const wanted = process.argv.slice(2);
for (const name of wanted.length > 0 ? wanted : programNames) {
  if (!isProgramName(name)) throw new Error(`No program is called ${name}. Choose from: ${programNames.join(', ')}.`);
  console.log(await program(name));
}
