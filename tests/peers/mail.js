// An SMTP server on loopback, which prints its URL and then each message as a line of JSON.

import { text } from "node:stream/consumers";
import { SMTPServer } from "smtp-server";

const server = new SMTPServer({
  authOptional: true,
  disableReverseLookup: true,
  disabledCommands: ["STARTTLS"],
  async onData(stream, session, done) {
    const to = session.envelope.rcptTo.map((recipient) => recipient.address);
    console.log(JSON.stringify({ to, message: await text(stream) }));
    done();
  },
});
server.listen(0, "127.0.0.1", () => console.log(`ready smtp://127.0.0.1:${server.server.address().port}`));
