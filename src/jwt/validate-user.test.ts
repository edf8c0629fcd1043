import { describe, expect, it } from 'vitest';
import type { UserBody } from './claims.ts';
import { type Problem, formatPath } from './problem.ts';
import { validatePermissionLimits } from './validate-user.ts';

type Case = [body: Partial<UserBody>, path: string, message: RegExp];
const lines = (problems: Problem[]) => problems.map(({ path, message }) => [formatPath(path), message]);

describe('validatePermissionLimits', () => {
  it('accepts every field', () => {
    expect(
      validatePermissionLimits({
        pub: { allow: ['a.>'], deny: ['a.*.b'] },
        sub: { allow: ['a workers', 'b v1.*'] },
        resp: { max: -1, ttl: 2 ** 60 },
        subs: -1,
        src: ['10.0.0.1/8', '::1/128'],
        times: [{ start: '22:00:00', end: '6:00:00' }],
        allowed_connection_types: ['MQTT', 'websocket'],
      }),
    ).toEqual([]);
  });

  it('accepts every time zone, under old names too', () => {
    const aliases = ['UTC', 'Local', 'CET', 'EST5EDT', 'Asia/Kolkata', 'US/Eastern', 'Etc/GMT+5', 'Japan'];
    const zones = [...Intl.supportedValuesOf('timeZone'), ...aliases];
    expect(zones.filter((zone) => validatePermissionLimits({ times_location: zone }).length > 0)).toEqual([]);
  });

  it.each<Case>([
    [{ pub: { allow: ['a', 'a workers'] } }, 'pub.allow[1]', /queue group/],
    [{ pub: { deny: [''] } }, 'pub.deny[0]', /empty/],
    [{ sub: { deny: ['a.>.b'] } }, 'sub.deny[0]', /put > last/],
    [{ sub: { allow: ['a b c'] } }, 'sub.allow[0]', /stray space/],
    [{ sub: { allow: ['a '] } }, 'sub.allow[0]', /stray space/],
    [{ sub: { allow: ['a .q'] } }, 'sub.allow[0]', /queue group of/],
    [{ sub: { deny: ['{{name()}}.>'] } }, 'sub.deny[0]', /only in a scope/],
    [{ resp: { ttl: 0.5 } }, 'resp.ttl', /whole number/],
    [{ payload: -2 }, 'payload', /-1 for unlimited/],
    [{ src: ['10.0.0.1'] }, 'src[0]', /"10.0.0.1\/32"/],
    [{ src: ['10.0.0.0/33'] }, 'src[0]', /CIDR/],
    [{ src: ['fe80::1%eth0/64'] }, 'src[0]', /CIDR/],
    [{ times: [{ start: '08:00', end: '09:00:00' }] }, 'times[0].start', /HH:MM:SS/],
    [{ times: [{ start: '08:00:00', end: '24:00:00' }] }, 'times[0].end', /HH:MM:SS/],
    [{ times: [{ start: '8:00:00', end: '08:00:00' }] }, 'times[0].end', /never open/],
    ...['Mars/Base', 'europe/berlin', 'Europe/BERLIN', 'PST', 'Pst', '+01:00'].map((zone): Case => [
      { times_location: zone },
      'times_location',
      /time zone/,
    ]),
    [{ allowed_connection_types: ['TCP'] }, 'allowed_connection_types[0]', /STANDARD/],
  ])('refuses %j', (body, path, message) => {
    expect(lines(validatePermissionLimits(body))).toEqual([[path, expect.stringMatching(message)]]);
  });
});

describe('a template', () => {
  it('may hold placeholders, and queue groups in its other lists', () => {
    const template = { sub: { allow: ['in_{{ name() }}.{{tag(example.com/team)}}.>'], deny: ['a workers'] } };
    expect(validatePermissionLimits(template, { templates: true })).toEqual([]);
  });

  it.each([
    ['{{nome()}}', /not a known placeholder/],
    ['{{TAG(team)}}', /not a known placeholder/],
    ['{{tag()}}', /tag key/],
    ['{{tag("team")}}', /tag key/],
    ['a.{{name()}', /unfinished/],
    ['a..{{name()}}', /"a..{{name\(\)}}" has an empty token/],
    ['jobs workers', /list with placeholders/],
  ])('may not hold %s', (entry, message) => {
    const problems = validatePermissionLimits({ sub: { allow: ['{{name()}}', entry] } }, { templates: true });
    expect(lines(problems)).toEqual([['sub.allow[1]', expect.stringMatching(message)]]);
  });
});
