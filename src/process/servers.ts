import { type Server, createServer } from 'node:http';
import type { Registry } from 'prom-client';
import { redact } from '../jwt/redact.ts';

/** Gives the reason for not being ready, or undefined when ready. */
export type ReadinessCheck = () => string | undefined;

interface Answer {
  code: number;
  body: string;
  contentType?: string;
}

function serve(routes: Record<string, () => Answer | Promise<Answer>>): Server {
  const answer = async (path: string): Promise<Answer> => {
    try {
      return Object.hasOwn(routes, path) ? await routes[path]!() : { code: 404, body: 'not found\n' };
    } catch (error) {
      return { code: 500, body: `${redact(String(error))}\n` };
    }
  };
  return createServer((request, response) => {
    void answer(request.url?.split('?')[0] ?? '').then(({ code, body, contentType = 'text/plain; charset=utf-8' }) =>
      response.writeHead(code, { 'Content-Type': contentType }).end(body),
    );
  });
}

/** Liveness depends on nothing outside the process: a restart would cure no outage. */
export function createProbeServer(whyNotReady: ReadinessCheck): Server {
  return serve({
    '/healthz': () => ({ code: 200, body: 'ok' }),
    '/readyz': () => {
      const reason = whyNotReady();
      return reason === undefined ? { code: 200, body: 'ok' } : { code: 503, body: `${redact(reason)}\n` };
    },
  });
}

export function createMetricsServer(registry: Registry): Server {
  return serve({
    '/metrics': async () => ({ code: 200, body: await registry.metrics(), contentType: registry.contentType }),
  });
}
