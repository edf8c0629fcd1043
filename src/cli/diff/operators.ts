// What happens to the servers' own configuration.
import { ConfigMapRole, SecretKey, SecretType, serverConfigName } from '../../api/names.ts';
import { type ObjectName, secretText } from '../../api/objects.ts';
import { cachedKeyring } from '../../issuance/keys/keyring.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import type { World } from '../../issuance/world.ts';
import { type Fields, compareFields, fieldsOf } from './fields.ts';
import { type Outcome, sentences } from './report.ts';
import type { Sides } from './sides.ts';

const authConf = (world: World, { namespace, name }: ObjectName): string[] =>
  secretText(world.secret({ namespace, name: serverConfigName(name) }), SecretKey.authConf)?.split('\n') ?? [];

/** A reload takes these in. It fails on another operator JWT, and ignores other resolver settings. */
const isReloadable = (line: string): boolean => /^(default_sentinel: |\tA[A-Z2-7]{55}: )/.test(line);

function differs({ before, after }: Sides, name: ObjectName, counts: (line: string) => boolean): boolean {
  const [was, is] = [before, after].map(({ world }) => authConf(world, name).filter(counts).join('\n'));
  return authConf(before.world, name).length > 0 && was !== is;
}

export const needsRestart = (sides: Sides, name: ObjectName): boolean =>
  differs(sides, name, (line) => !isReloadable(line));

function operatorFields(world: World, name: ObjectName): Fields {
  const operator = world.operator(name);
  const claims = operator && operatorClaims(operator);
  if (!claims) return new Map();
  const { type, version, signing_keys = [], ...rest } = claims.nats;
  const state = cachedKeyring(world, name, SecretType.operator)?.state;
  const nameOf = (key: string | undefined): string | undefined =>
    state?.keys.find(({ publicKey }) => publicKey === key)?.name ?? key;
  return fieldsOf({
    ...rest,
    name: claims.name,
    aud: claims.aud,
    system_account: state?.systemAccount,
    signing_keys: signing_keys.map(nameOf).sort(),
    signingKey: nameOf(operator.status.signingKey),
    resolver: state?.resolver,
  });
}

function changedLeafBundles({ before, after }: Sides, { namespace, name }: ObjectName): string[] {
  return after.world
    .configMapsIn(namespace, ConfigMapRole.leafBundle)
    .filter(({ metadata }) => metadata.ownerReferences?.some((owner) => owner.name === name))
    .filter(
      ({ metadata, data }) => before.world.configMap(metadata)?.data[SecretKey.authConf] !== data[SecretKey.authConf],
    )
    .map(({ metadata }) => metadata.name);
}

export function compareOperator(sides: Sides, name: ObjectName): Outcome[] {
  const [was, is] = [sides.before.world.operator(name), sides.after.world.operator(name)];
  if (!is) return [{ details: ['Its keys stay, and NATS goes on trusting them.'] }];
  if (!was?.status.jwt) return [{ details: sentences(is.status.jwt && 'It gets an auth.conf to start servers with.') }];
  const restart = needsRestart(sides, name);
  // Other resolvers get the preloaded account by a push as well.
  const inMemory = authConf(sides.after.world, name).includes('resolver: MEMORY');
  const reload = differs(sides, name, (line) => inMemory || line.startsWith('default_sentinel: '));
  const details = sentences(
    restart && 'Every server needs a restart on the new auth.conf.',
    !restart && reload && 'Every server needs a reload of the new auth.conf.',
    ...changedLeafBundles(sides, name).map(
      (bundle) => `The leaf servers that use ConfigMap ${bundle} need its new file.`,
    ),
  );
  const fields = compareFields(operatorFields(sides.before.world, name), operatorFields(sides.after.world, name));
  return [{ fields, details }];
}
