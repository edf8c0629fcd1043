import { Command } from 'commander';
import { expect, it } from 'vitest';
import { addProcessOptions, booleanOption, normalizeGoFlags } from './flags.ts';
import { parseBindAddress } from './listen.ts';

function parse(line: string) {
  const program = new Command().exitOverride().configureOutput({ writeErr: () => {} });
  const command = addProcessOptions(program.command('operator'), { metrics: ':8080', probes: ':8081' })
    .addOption(booleanOption('--leader-elect', ''))
    .option('-n <namespace>');
  program.parse(normalizeGoFlags(['operator', ...line.split(' ')], program), { from: 'user' });
  return command.opts();
}

it.each([
  ['--leader-elect --zap-devel=true', { leaderElect: true, zapDevel: true, metricsBindAddress: ':8080' }],
  ['--leader-elect=false --zap-devel', { leaderElect: false, zapDevel: true }],
  [
    '-leader-elect -metrics-bind-address=0 -kubeconfig k',
    { leaderElect: true, metricsBindAddress: '0', kubeconfig: 'k' },
  ],
  ['-nmy-team --zap-log-level=3', { n: 'my-team', zapLogLevel: '3', leaderElect: false }],
])('reads %s', (line, options) => {
  expect(parse(line)).toMatchObject(options);
});

it.each([
  ['--leader-elect=maybe', /--leader-elect.*true or false/],
  ['--zap-log-level=loud', /--zap-log-level.*Give debug/],
  ['--metrics-bind-address=8080', /--metrics-bind-address.*such as :8080/],
  ['--health-probe-bind-address=:65536', /--health-probe-bind-address.*not an address/],
])('refuses %s', (line, message) => {
  expect(() => parse(line)).toThrow(message);
});

it.each([
  [':8080', { port: 8080 }],
  ['127.0.0.1:0', { host: '127.0.0.1', port: 0 }],
  ['[::1]:9', { host: '::1', port: 9 }],
  ['0', undefined],
])('binds %s', (text, address) => {
  expect(parseBindAddress(text)).toEqual(address);
});
