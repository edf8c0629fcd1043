import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// What each folder of src/ may import from the others.
const layers = {
  jwt: [],
  kube: [],
  api: ['jwt'],
  issuance: ['api', 'jwt'],
  'account-server': ['issuance', 'api', 'jwt', 'kube', 'runtime'],
  login: ['issuance', 'api', 'jwt', 'kube', 'runtime'],
  controllers: ['account-server', 'issuance', 'api', 'jwt', 'kube', 'runtime'],
  runtime: ['jwt', 'kube'],
};
const folders = [...Object.keys(layers), 'commands'];
const inputAndOutput = ['node:fs', 'node:fs/*', 'node:http', 'node:https', '**/nats.ts'];

// Per depth, because a sub-folder may have the name of a layer.
const importDirection = Object.entries(layers).flatMap(([folder, allowed]) =>
  [1, 2, 3].map((depth) => {
    const forbidden = folders.filter((other) => other !== folder && !allowed.includes(other));
    const patterns = [
      {
        regex: `^(\\.\\./){${depth}}(${forbidden.join('|')})/`,
        message: `${folder} may import only: ${allowed.join(', ') || 'itself'}.`,
      },
      ...(folder === 'issuance' ? [{ group: inputAndOutput, message: 'issuance does no I/O.' }] : []),
    ];
    const paths = [{ name: 'nats', message: 'Import it through src/nats.ts.' }];
    return {
      files: [`src/${folder}/${'*/'.repeat(depth - 1)}*.ts`],
      ignores: ['**/*.test.ts'],
      rules: { 'no-restricted-imports': ['error', { paths, patterns }] },
    };
  }),
);

export default tseslint.config(
  { ignores: ['dist', '.dev'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommended],
    languageOptions: { parserOptions: { project: './tsconfig.eslint.json', tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['**/*.test.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    files: ['test/**', 'bench/**', '**/*.test.ts'],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  ...importDirection,
);
