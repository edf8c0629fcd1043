// The parts of `make test-compat`: which tests run on which version.
import pins from '../../tools/compat.json' with { type: 'json' };
import { clientNames, clientVersion } from './clients.ts';
import { pinnedVersion, type ProgramName } from './programs.ts';

export interface Part {
  name: string;
  version: string;
  env: Record<string, string>;
  /** Prefixes of paths. */
  files: string[];
  /** Programs that only this part runs. */
  programs?: ProgramName[];
  /** Commands that we cannot build, and the Debian package that has them. */
  installed?: { commands: string[]; debianPackage: string };
}

const CORE = 'test/e2e/core/';

export const parts: Part[] = [
  ...[...pins.olderNatsServers, pinnedVersion('nats-server')].map((version) => ({
    name: `nats-${version.slice(1, version.lastIndexOf('.'))}`,
    version: version.slice(1),
    env: { NATS_SERVER_VERSION: version },
    files: [
      CORE,
      'test/e2e/model/sharing',
      'test/e2e/model/jetstream-sharing',
      'test/e2e/model/transforms',
      'test/e2e/model/ceilings',
      'test/e2e/model/edge',
      'test/e2e/account-server',
      'test/e2e/connections/list',
      'test/e2e/connections/refused',
    ],
  })),
  {
    name: 'clients',
    version: clientNames.map((name) => `${name.replace(/-\d$/, '')} ${clientVersion(name)}`).join(', '),
    env: { REAL_CLIENTS: '1' },
    files: ['test/e2e/clients/'],
  },
  {
    name: `kubernetes-${pins.emulatedKubernetes}`,
    version: pins.emulatedKubernetes,
    env: { KUBERNETES_EMULATED_VERSION: pins.emulatedKubernetes },
    files: [CORE, 'test/e2e/install'],
  },
  {
    name: 'helm-3',
    version: pinnedVersion('helm3').slice(1),
    env: { HELM_MAJOR: '3' },
    files: ['chart', 'manifests', 'namespaces', 'nats-chart', 'removal', 'upgrade']
      .map((name) => `test/e2e/install-${name}`)
      .concat('test/e2e/tutorial'),
    programs: ['helm3'],
  },
  {
    name: 'prometheus',
    version: 'as installed',
    env: { REAL_PROMETHEUS: '1' },
    files: ['test/e2e/monitoring/'],
    installed: { commands: ['prometheus', 'promtool'], debianPackage: 'prometheus' },
  },
  {
    name: 'release',
    version: `actionlint ${pinnedVersion('actionlint').slice(1)}, kubeconform ${pinnedVersion('kubeconform').slice(1)}`,
    env: { RELEASE_CHECKS: '1' },
    files: ['test/e2e/release/', 'test/e2e/install-package.test.ts'],
    programs: ['actionlint', 'kubeconform'],
  },
];
