import { isObject } from '../../common/json.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';

export interface SecretFields {
  type: string;
  /** In base64, with `stringData` folded in. */
  data: Record<string, string>;
  /** They count only where a spec names the Secret. No message repeats a value. */
  problems: Problem[];
}

const isBase64 = (text: string): boolean => text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text);

export function readSecret(object: Record<string, unknown>): SecretFields {
  const data = new Map<string, string>();
  const problems: Problem[] = [];
  for (const field of ['data', 'stringData']) {
    const values = object[field] ?? {};
    problems.push(...problemAt([field], !isObject(values) && 'must be a map'));
    for (const [key, value] of Object.entries(isObject(values) ? values : {})) {
      if (typeof value !== 'string') {
        problems.push({ path: [field, key], message: 'must be text; put it in quotes' });
      } else if (field === 'stringData') {
        data.set(key, Buffer.from(value).toString('base64'));
      } else if (isBase64(value.replace(/\s/g, ''))) {
        data.set(key, value.replace(/\s/g, ''));
      } else {
        problems.push({ path: [field, key], message: 'is not base64; encode it, or move it to stringData' });
      }
    }
  }
  return { type: typeof object.type === 'string' ? object.type : 'Opaque', data: Object.fromEntries(data), problems };
}
