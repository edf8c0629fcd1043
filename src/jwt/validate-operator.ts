import type { OperatorBody } from './claims.ts';
import { type Problem, problemAt, problemsInList, publicKeyProblem, quote } from './problem.ts';
import { parseUrl } from './validate-values.ts';

/** Paths are relative to the `nats` body. URLs are never repeated in messages, as they can hold passwords. */
export function validateOperator(body: Partial<OperatorBody>): Problem[] {
  const { system_account: systemAccount, account_server_url: accountServer, assert_server_version: version } = body;
  return [
    ...problemsInList(['signing_keys'], body.signing_keys, (key) => publicKeyProblem(key, 'operator')),
    ...problemAt(['system_account'], systemAccount && publicKeyProblem(systemAccount, 'account')),
    ...problemAt(
      ['account_server_url'],
      accountServer && !parseUrl(accountServer) && 'this is not a URL; give one such as "nats://nats.example.com:4222"',
    ),
    ...problemsInList(['operator_service_urls'], body.operator_service_urls, serviceUrlProblem),
    ...problemAt(
      ['assert_server_version'],
      version &&
        !/^\d{1,9}\.\d{1,9}\.\d{1,9}$/.test(version) &&
        `${quote(version)} is not a server version; give three numbers, such as "2.10.0"`,
    ),
  ];
}

function serviceUrlProblem(text: string): string | undefined {
  // URL would report a path of "/" for every ws:// address, so look at the text.
  const parts = /^(?:nats|tls|wss?):\/\/([^/?#]*)(\/?)/i.exec(text);
  if (!parts || !parseUrl(text)) return 'this is not a NATS URL; give nats://, tls://, ws:// or wss:// and a host';
  if (parts[1]!.includes('@')) return 'the URL holds credentials, and the operator JWT is public; remove them';
  if (parts[2]) return 'the URL has a path; end it after the host and port, with no slash';
  return undefined;
}
