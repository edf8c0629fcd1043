// Answers servers that look for an account's JWT.
import { ACCOUNT_SERVER_INBOX } from '../../api/system-user.ts';
import type { Message, NatsLink } from '../../nats/link.ts';
import type { AccountServerOptions } from '../options.ts';
import type { Fleet } from './fleet.ts';

/** A server takes the first answer, so an account server that knows more than we do gets this long. */
const OTHERS_FIRST_MS = 250;

export interface LookupSource {
  fleet(): Fleet | undefined;
  /** Null if there is no such account, undefined if we cannot say. */
  lookup(account: string): string | null | undefined;
}

export function answerLookups(link: NatsLink, source: LookupSource, options: AccountServerOptions): void {
  const answer = (message: Message, hasWaited: boolean): void => {
    try {
      const fleet = source.fleet();
      const jwt = source.lookup(message.subject.split('.')[3]!);
      if (!fleet || jwt === undefined) return;
      // Among several servers, an empty reply would use up the turn of one that has the JWT. A lone server has nobody
      // else to hear from, and keeps its client waiting until the resolver's timeout.
      if (jwt === null && !fleet.isLoneServer) return;
      if (jwt === null && !hasWaited) return void setTimeout(answer, OTHERS_FIRST_MS, message, true).unref();
      if (jwt && jwt.length > fleet.pushLimit.directories) return;
      options.guard?.();
      link.publish(message.reply, jwt ?? '');
      if (jwt) options.metrics?.lookupAnswered?.();
    } catch (error) {
      options.log.debug(`left a lookup unanswered: ${(error as Error).message}`);
    }
  };
  link.subscribe('$SYS.REQ.ACCOUNT.*.CLAIMS.LOOKUP', (message) => {
    // Another account server wants to know what the servers hold, not what we think.
    if (message.reply && !message.reply.startsWith(ACCOUNT_SERVER_INBOX)) answer(message, false);
  });
}
