// Checks one webhook message with the specification's own library. Arguments: the secret, the headers as JSON, the body.

import { Webhook } from "standardwebhooks";

const [secret, headers, body] = process.argv.slice(2);
new Webhook(secret).verify(body, JSON.parse(headers));
