// The examples that `--help` shows.
import type { Command } from 'commander';

/** By command: what each example does, and its arguments. */
export const EXAMPLES: Record<string, Record<string, string>> = {
  validate: {
    'Check a folder of manifests': 'validate manifests/',
    'Fail on warnings too, in CI': 'validate --strict manifests/',
  },
  diff: {
    'See what applying a folder would change in the cluster': 'diff manifests/',
    'Compare two folders, for a pull request': 'diff manifests/ --against before/ -o markdown',
  },
  render: {
    'Issue everything into the folder out': 'render manifests/ --out out',
    'After an edit, also update a running server': 'render manifests/ --out out --push nats://localhost:4222',
  },
  'import nsc': {
    "Adopt nsc's stores and keys. The output holds seeds": 'import nsc nsc/stores --keys nsc/keys > imported.yaml',
  },
  'import config': { 'Turn static accounts and users into manifests': 'import config nats.conf > imported.yaml' },
  status: { 'Show every namespace': 'status -A', 'Show what expires within a week': 'status -A --expiring 7d' },
  describe: { 'Explain a user': 'describe user/alice -n shop', 'Explain a creds file': 'describe alice.creds' },
  'can-i': {
    'Ask about a publish': 'can-i alice pub orders.new -n shop',
    'Ask about a subscription in a queue group': "can-i shop/worker sub 'jobs.>' --queue workers",
  },
  connections: { "List a user's connections": 'connections alice -n shop' },
  graph: { 'Draw every account': 'graph -A > accounts.mmd' },
  creds: {
    'Write alice.creds': 'creds alice -n shop',
    'Make a context for the nats CLI': 'creds alice -n shop --nats-context shop',
  },
  rotate: { 'Replace a key, and wait until the old one is revoked': 'rotate alice -n shop --wait-revoked' },
  backup: { 'Save every namespace, under a passphrase that it asks for': 'backup nats.age' },
  restore: { 'See what a restore would do': 'restore nats.age --dry-run', 'Do it': 'restore nats.age' },
  operator: { 'Serve two namespaces, beside standby replicas': 'operator --namespaces nats,shop --leader-elect' },
  'account-server': {
    "Deliver a namespace's accounts":
      'account-server --namespace nats --nats-url nats://nats:4222 --nats-creds-file user.creds',
  },
  'login-server': {
    'Answer the auth callout': 'login-server --namespace nats',
    'Also hand out JWTs over HTTPS':
      'login-server --namespace nats --listen :8443 --tls-cert tls.crt --tls-key tls.key',
  },
  completion: {
    'For bash': 'completion bash >> ~/.bashrc',
    'For zsh, where .zshrc runs compinit': 'completion zsh >> ~/.zshrc',
    'For fish': 'completion fish > ~/.config/fish/completions/nats-jwt-operator.fish',
  },
  help: { 'See the flags of a subcommand': 'help import nsc' },
};

/** Ends the help of each command with its examples, or with those of its subcommands. */
export function addExamples(program: Command, parent = program, path: string[] = []): void {
  for (const command of parent.commands) {
    const words = [...path, command.name()];
    const examples = Object.entries(EXAMPLES)
      .filter(([name]) => `${name} `.startsWith(`${words.join(' ')} `))
      .flatMap(([, each]) => Object.entries(each))
      .map(([purpose, args]) => `\n  # ${purpose}\n  ${program.name()} ${args}`);
    if (examples.length > 0) command.addHelpText('after', `\nExamples:${examples.join('\n')}`);
    addExamples(program, command, words);
  }
}
