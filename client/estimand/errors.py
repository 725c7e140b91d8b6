"""The client's one exception."""


class EstimandError(Exception):
    """A refusal, a failed job, or a service that could not be reached.

    `code` is the service's, such as `unknown_column`, or one of the client's own: `cancelled`, `timeout`,
    `unreachable` and `bad_reply`. `status` is the HTTP status of a refusal, and `job` the id of the job concerned.
    """

    def __init__(self, code: str, detail: str, status: int | None = None, job: str | None = None) -> None:
        super().__init__(code, detail, status, job)
        self.code = code
        self.detail = detail
        self.status = status
        self.job = job

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"
