import { randomUUID } from 'node:crypto';
import type { HttpEvent } from '../lambda/http.ts';
import { type Route, routes } from '../routes.ts';

export interface HttpRequest {
  readonly method: string;
  /** The path, with any query. */
  readonly url: string;
  readonly headers?: Record<string, string>;
  readonly body?: string;
}

function pathParametersOf(route: Route, path: string): Record<string, string> | undefined {
  const match = new RegExp(`^${route.path.replace(/\{(\w+)\}/g, '(?<$1>[^/]+)')}$`).exec(path);
  return match ? { ...match.groups } : undefined;
}

/** Finds a request's route, and builds the event that API Gateway's HTTP API would send to its function. */
export function routeRequest(request: HttpRequest): { route: Route; event: HttpEvent } | undefined {
  const { method, url, headers = {}, body } = request;
  const [path = '', query = ''] = url.split(/\?(.*)/s);
  const route = routes.find((candidate) => candidate.method === method && pathParametersOf(candidate, path));
  if (!route) return undefined;

  const routeKey = `${route.method} ${route.path}`;
  const event: HttpEvent = {
    version: '2.0',
    routeKey,
    rawPath: path,
    rawQueryString: query,
    headers,
    queryStringParameters: query ? Object.fromEntries(new URLSearchParams(query)) : undefined,
    pathParameters: route.path.includes('{') ? pathParametersOf(route, path) : undefined,
    body,
    isBase64Encoded: false,
    requestContext: {
      accountId: 'local',
      apiId: 'local',
      domainName: 'localhost',
      domainPrefix: 'localhost',
      http: { method, path, protocol: 'HTTP/1.1', sourceIp: '127.0.0.1', userAgent: headers['user-agent'] ?? '' },
      requestId: randomUUID(),
      routeKey,
      stage: '$default',
      time: new Date().toISOString(),
      timeEpoch: Date.now(),
    },
  };
  return { route, event };
}
