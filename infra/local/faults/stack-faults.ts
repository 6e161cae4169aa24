import type { NeonWebSockets } from '../neon/websocket.ts';
import { FaultBook } from './book.ts';
import type { Fault, FaultOptions, Faults, ServiceFailure, StagedFaultOptions, WireRequest } from './types.ts';

export interface Sockets {
  webSockets(): NeonWebSockets;
  cutSessions(): void;
}

function only(applies: (request: WireRequest) => boolean, options: StagedFaultOptions = {}): StagedFaultOptions {
  return { ...options, when: (request) => applies(request) && (options.when?.(request) ?? true) };
}

export class StackFaults extends FaultBook<WireRequest> implements Faults {
  readonly #sockets: Sockets;

  constructor(sockets: Sockets) {
    super();
    this.#sockets = sockets;
  }

  get webSockets(): Faults['webSockets'] {
    return this.#sockets.webSockets().counts;
  }

  pause(options?: FaultOptions): Fault {
    const message = 'The Aurora DB instance is resuming after being auto-paused. Wait a few seconds and try again.';
    const onDataApi = only(({ service }) => service === 'data-api', options);
    return this.fail({ status: 400, name: 'DatabaseResumingException', message }, onDataApi);
  }

  throttle(options?: FaultOptions): Fault {
    return this.fail({ status: 429, name: 'ThrottlingException', message: 'Rate exceeded' }, options);
  }

  fail(failure: ServiceFailure, options?: StagedFaultOptions): Fault {
    const overHttp = only(({ service }) => service !== 'neon-websocket', options);
    return this.endWith(failure, overHttp);
  }

  cutSockets(): void {
    this.#sockets.webSockets().cut();
    this.#sockets.cutSessions();
  }

  killIdleSockets(): void {
    this.#sockets.webSockets().killIdle();
  }
}
