// A store made by the real nsc, in a folder of its own.
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { decode } from '../../../src/jwt/token.ts';
import { cli, program, run, temporaryDirectory } from '../../testbed/index.ts';

export class NscStore {
  readonly home = temporaryDirectory('nsc');
  readonly stores = join(this.home, 'stores');
  readonly keys = join(this.home, 'keys');

  constructor(readonly operator: string) {}

  /** Splits at spaces outside single quotes. */
  async run(line: string): Promise<string> {
    const args = [...line.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => quoted ?? word);
    const folders = ['--config-dir', this.home, '--data-dir', this.stores, '--keystore-dir', this.keys];
    const options = { cwd: this.home, env: { HOME: this.home } };
    const { stdout, stderr } = await run(await program('nsc'), [...args, ...folders], options);
    return stdout + stderr;
  }

  async script(lines: string): Promise<void> {
    for (const line of lines.split('\n')) if (line.trim()) await this.run(line);
  }

  async addSigningKey(account: string): Promise<string> {
    return /\bA[A-Z2-7]{55}\b/.exec(await this.run(`edit account '${account}' --sk generate`))![0];
  }

  get operatorJwt(): string {
    return readFileSync(join(this.stores, this.operator, `${this.operator}.jwt`), 'utf8').trim();
  }

  accountFile(account: string, ...path: string[]): string {
    return join(this.stores, this.operator, 'accounts', account, ...(path.length > 0 ? path : [`${account}.jwt`]));
  }

  account(name: string) {
    return decode(readFileSync(this.accountFile(name), 'utf8').trim(), 'account');
  }

  user(account: string, name: string) {
    return decode(readFileSync(this.accountFile(account, 'users', `${name}.jwt`), 'utf8').trim(), 'user');
  }

  credsFile(account: string, user: string): string {
    return join(this.keys, 'creds', this.operator, account, `${user}.creds`);
  }

  creds(account: string, user: string): string {
    return readFileSync(this.credsFile(account, user), 'utf8');
  }

  loseSeed(key: string): void {
    rmSync(join(this.keys, 'keys', key[0]!, key.slice(1, 3), `${key}.nk`));
  }

  /** nsc's own configuration for a full resolver, with every account preloaded as if it had been pushed. */
  async serverConfig(): Promise<string> {
    await this.run('generate config --nats-resolver --config-file resolver.conf --force');
    const preload = readdirSync(join(this.stores, this.operator, 'accounts')).map(
      (name) => `${this.account(name).sub}: ${readFileSync(this.accountFile(name), 'utf8').trim()}`,
    );
    return `${readFileSync(join(this.home, 'resolver.conf'), 'utf8')}\nresolver_preload: {\n${preload.join('\n')}\n}\n`;
  }

  import(...args: string[]) {
    return cli(['import', 'nsc', this.stores, '--keys', this.keys, ...args], { allowFailure: true });
  }
}
