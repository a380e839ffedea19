"""Complete the summaries that earlier releases saved."""

from fleetline.model.summary import Summary


def as_of_now(summary: Summary) -> Summary:
    """Fill in what earlier releases did not say: which service it is, and how it was compared."""
    if not summary.service:
        is_plan = summary.status or summary.today
        summary = summary.with_fields(service="plan" if is_plan else "today")
    if summary.compared_by or "winners" not in summary.model_fields_set:
        return summary
    # 0.3.0 was the first to compare followed journeys, and did so only on a feed.
    is_followed = summary.version == "0.3.0" and summary.simulation and summary.is_on_a_feed
    return summary.with_fields(compared_by="followed" if is_followed else "perceived")
