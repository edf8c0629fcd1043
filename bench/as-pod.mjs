// Preloaded into the operator, so that it finds a ServiceAccount where a pod has it and needs no kubeconfig.
const fs = process.getBuiltinModule('node:fs');
const MOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

for (const name of ['existsSync', 'readFileSync']) {
  const original = fs[name];
  fs[name] = (path, ...rest) =>
    original(typeof path === 'string' ? path.replace(MOUNT, process.env.SERVICE_ACCOUNT_DIRECTORY) : path, ...rest);
}
