"""What people and programs read: summary, diff, feed, dashboard, paper and exports."""
