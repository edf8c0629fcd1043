openapi: 3.1.0
info:
  title: nats-jwt-operator login server
  version: '1'
  description: Exchanges a token or a client certificate for a short-lived NATS user JWT. No seed ever travels.
  license: { name: Apache-2.0, identifier: Apache-2.0 }
paths:
  /api/token:
    post:
      operationId: exchangeToken
      summary: Exchange an OIDC or ServiceAccount token
      description: Pages may call it from the origins that `--cors-origin` lists.
      security: [{ token: [] }, {}]
      requestBody:
        content:
          application/json:
            schema: { $ref: '#/components/schemas/TokenRequest' }
      responses:
        '200': { $ref: '#/components/responses/Granted' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '429': { $ref: '#/components/responses/RateLimited' }
        '503': { $ref: '#/components/responses/Unavailable' }
  /discovery/api/v1/jwt/{service}/{resource}:
    post:
      operationId: bootstrapDevice
      summary: Exchange a client certificate
      security: [{ certificate: [] }]
      parameters:
        - name: service
          in: path
          required: true
          description: The provider's name. Outside the operator's namespace, `<namespace>%2F<name>`.
          schema: { type: string }
        - name: resource
          in: path
          required: true
          description: The certificate's first SAN email, else its first SAN DNS name, else its RFC 2253 subject.
          schema: { type: string }
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: '#/components/schemas/DeviceRequest' }
      responses:
        '200': { $ref: '#/components/responses/Granted' }
        '400': { $ref: '#/components/responses/BadRequest' }
        '401': { $ref: '#/components/responses/Unauthorized' }
        '403': { $ref: '#/components/responses/Forbidden' }
        '413': { $ref: '#/components/responses/TooLarge' }
        '429': { $ref: '#/components/responses/RateLimited' }
        '503': { $ref: '#/components/responses/Unavailable' }
components:
  securitySchemes:
    token: { type: http, scheme: bearer, description: Instead of `token` in the body. }
    certificate: { type: mutualTLS, description: Send intermediate CAs along with the certificate. }
  schemas:
    PublicKey:
      type: string
      pattern: '^U[A-Z2-7]{55}$'
      description: The public half of a user nkey that the client has made. The JWT is bound to it.
    TokenRequest:
      type: object
      description: '`publicKey` may be left out only where the scope is a bearer scope.'
      properties:
        token:
          type: string
          description: The token, after `<namespace>/<provider>/` where the provider has to be named.
        publicKey: { $ref: '#/components/schemas/PublicKey' }
    DeviceRequest:
      type: object
      required: [publicKey, signature]
      properties:
        publicKey: { $ref: '#/components/schemas/PublicKey' }
        signature:
          type: string
          description: >-
            The 56 characters of `publicKey`, signed with the certificate's key, in base64 or base64url.
            ECDSA (DER or raw) and RSA (PKCS #1 v1.5 or PSS) with SHA-256, or Ed25519.
    Login:
      type: object
      additionalProperties: false
      required: [jwt, bearer, name, expiresAt, natsServers, subjectPrefix, streamMappings]
      properties:
        jwt: { type: string, pattern: '^eyJ[\w-]+\.[\w-]+\.[\w-]+$', description: The NATS user JWT. }
        bearer: { type: boolean, description: Whether the JWT logs in without a seed. }
        name: { type: string, description: The identity that the source has verified. }
        expiresAt: { type: string, format: date-time, description: When the JWT and its connections end. }
        natsServers: { type: array, items: { type: string }, description: Where to connect. }
        subjectPrefix: { type: string, description: "The grant's, with tags filled in. Empty if it has none." }
        streamMappings:
          type: object
          additionalProperties: { type: string }
          description: The grant's, with tags filled in.
    Refusal:
      type: object
      additionalProperties: false
      required: [error, message]
      properties:
        error:
          enum:
            [
              bad_request,
              no_credential,
              invalid_credential,
              no_grant,
              forbidden,
              too_large,
              rate_limited,
              unavailable,
              busy,
            ]
        message: { type: string, description: For people. Why a credential was not accepted is only in the log. }
  responses:
    Granted:
      description: A grant matches.
      content: { application/json: { schema: { $ref: '#/components/schemas/Login' } } }
    BadRequest:
      description: The body is malformed, or the scope needs `publicKey`.
      content: { application/json: { schema: { $ref: '#/components/schemas/Refusal' } } }
    Unauthorized:
      description: There is no credential, or no provider accepts it.
      content: { application/json: { schema: { $ref: '#/components/schemas/Refusal' } } }
    Forbidden:
      description: No grant matches, a claim for a tag is missing, the resource is another's, or the origin is not listed.
      content: { application/json: { schema: { $ref: '#/components/schemas/Refusal' } } }
    TooLarge:
      description: The body has over 32 KiB, or the token over 16 KiB.
      content: { application/json: { schema: { $ref: '#/components/schemas/Refusal' } } }
    RateLimited:
      description: This address has asked too often. See `Retry-After`.
      content: { application/json: { schema: { $ref: '#/components/schemas/Refusal' } } }
    Unavailable:
      description: The issuer or the API server cannot be asked, or the grant has no key yet. See `Retry-After`.
      content: { application/json: { schema: { $ref: '#/components/schemas/Refusal' } } }
