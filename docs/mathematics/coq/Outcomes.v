(* Outcomes of all tests, means over them, and the cost of a tree as such a mean. *)

From Ssclass Require Export Basics.

Definition outcome := list bool.

Fixpoint get (i : nat) (x : outcome) : bool :=
  match i with O => hd false x | S i => get i (tl x) end.

Fixpoint put (i : nat) (v : bool) (x : outcome) : outcome :=
  match i with O => v :: tl x | S i => hd false x :: put i v (tl x) end.

Lemma get_put i : forall j v x, get i (put j v x) = if i =? j then v else get i x.
Proof. induction i; intros [|j] v x; simpl; auto. Qed.

Lemma get_same i v x : get i (put i v x) = v.
Proof. now rewrite get_put, Nat.eqb_refl. Qed.

Lemma get_other i j v x : i <> j -> get i (put j v x) = get i x.
Proof. intros H%Nat.eqb_neq. now rewrite get_put, H. Qed.

Lemma put_twice i : forall v w x, put i v (put i w x) = put i v x.
Proof. induction i; intros; simpl; congruence. Qed.

Lemma put_swap i : forall j v w x, i <> j -> put i v (put j w x) = put j w (put i v x).
Proof. induction i; intros [|j] v w x H; simpl; try easy. f_equal. auto. Qed.

(* The number of tests in l that show v. *)
Fixpoint count (v : bool) (x : outcome) (l : list nat) : nat :=
  match l with [] => 0 | i :: rest => Nat.b2n (eqb (get i x) v) + count v x rest end.

Lemma count_Permutation v x l m : Permutation l m -> count v x l = count v x m.
Proof. induction 1; simpl; lia. Qed.

Lemma count_without v x i l : NoDup l -> In i l ->
  count v x l = (Nat.b2n (eqb (get i x) v) + count v x (without i l))%nat.
Proof. intros Hl Hi. exact (count_Permutation v x _ _ (without_Permutation i l Hl Hi)). Qed.

Lemma count_incl v x m : forall l, NoDup l -> incl l m -> (count v x l <= count v x m)%nat.
Proof.
  induction m as [|i m IH]; intros l Hl Hincl; [now rewrite (incl_l_nil Hincl)|].
  assert (Hrest : (count v x (without i l) <= count v x m)%nat).
  { apply IH; auto. intros j [[|]%Hincl Hne]%In_without; [congruence | auto]. }
  simpl. destruct (in_dec Nat.eq_dec i l) as [Hi|Hi].
  - rewrite (count_without v x i l Hl Hi). lia.
  - rewrite without_absent in Hrest by auto. lia.
Qed.

Lemma count_both x l : (count true x l + count false x l = length l)%nat.
Proof. induction l as [|i l]; simpl; [|destruct (get i x)]; simpl; lia. Qed.

Lemma count_put v x i l : (count v (put i (negb v) x) l <= count v (put i v x) l)%nat.
Proof.
  induction l as [|j l]; simpl; auto. rewrite !get_put. destruct (j =? i), v; simpl in *; lia.
Qed.

Lemma count_witness v x l : (0 < count v x l)%nat -> exists j, In j l /\ get j x = v.
Proof.
  induction l as [|j l IH]; simpl; [lia|]. destruct (eqb_spec (get j x) v); [eauto|].
  intros (k & ? & ?)%IH. eauto.
Qed.

Fixpoint taken (t : tree) (x : outcome) : list nat :=
  match t with
  | Stop => []
  | Take i t0 t1 => i :: if get i x then taken t1 x else taken t0 x
  end.

Section Outcomes.
Variable I : instance.
Hypothesis I_valid : valid I.
Notation p := (prob I).

Definition chance (v : bool) (i : nat) : Q := if v then p i else 1 - p i.

Lemma chance_nonneg v i : 0 <= chance v i.
Proof. pose proof (I_valid i). destruct v; simpl; lra. Qed.

Definition averaged (i : nat) (f : outcome -> Q) (x : outcome) : Q :=
  (1 - p i) * f (put i false x) + p i * f (put i true x).

Fixpoint mean (l : list nat) (f : outcome -> Q) : Q :=
  match l with [] => f [] | i :: rest => mean rest (averaged i f) end.

Definition possible (l : list nat) (x : outcome) : Prop :=
  forall i, In i l -> 0 < chance (get i x) i.

Lemma mean_le l : forall f g, (forall x, possible l x -> f x <= g x) -> mean l f <= mean l g.
Proof.
  induction l as [|i l IH]; simpl; intros f g H; [now apply H|]. apply IH. intros x Hx.
  assert (Hv : forall v, chance v i * f (put i v x) <= chance v i * g (put i v x)).
  { intros v. pose proof (chance_nonneg v i). destruct (Qeq_dec (chance v i) 0) as [->|]; [lra|].
    apply Qmult_le_l, H; [lra|]. intros j Hj. rewrite get_put.
    destruct (Nat.eqb_spec j i) as [->|]; [lra|]. destruct Hj; [congruence | auto]. }
  exact (Qplus_le_compat _ _ _ _ (Hv false) (Hv true)).
Qed.

Lemma mean_eq l f g : (forall x, f x == g x) -> mean l f == mean l g.
Proof. intros H. apply Qle_antisym; apply mean_le; intros x _; rewrite H; lra. Qed.

Lemma mean_const l r : mean l (fun _ => r) == r.
Proof.
  induction l as [|i l IH]; simpl; [lra|]. etransitivity; [|exact IH].
  apply mean_eq. unfold averaged. intros. ring.
Qed.

Lemma mean_plus l : forall f g, mean l (fun x => f x + g x) == mean l f + mean l g.
Proof.
  induction l as [|i l IH]; simpl; intros; [lra|]. rewrite <- IH.
  apply mean_eq. unfold averaged. intros. ring.
Qed.

Lemma mean_times l r : forall f, mean l (fun x => r * f x) == r * mean l f.
Proof.
  induction l as [|i l IH]; simpl; intros; [lra|]. rewrite <- IH.
  apply mean_eq. unfold averaged. intros. ring.
Qed.

Lemma mean_averaged i l : In i l -> forall f, mean l f == mean l (averaged i f).
Proof.
  induction l as [|j l IH]; [easy|]. intros Hi f. simpl. destruct (Nat.eq_dec j i) as [->|Hne].
  - apply mean_eq. intros x. unfold averaged. rewrite !put_twice. ring.
  - destruct Hi; [easy|]. rewrite IH by auto.
    apply mean_eq. intros x. unfold averaged. rewrite !(put_swap j i) by auto. ring.
Qed.

Lemma taken_once t x : forall l ones, decides_from I l ones t ->
  NoDup (taken t x) /\ incl (taken t x) l.
Proof.
  induction t as [|i t0 IH0 t1 IH1]; simpl; intros l ones; [split; [constructor | easy]|].
  intros (Hi & H0%IH0 & H1%IH1). set (rest := if get i x then _ else _).
  assert (NoDup rest /\ incl rest (without i l)) as [Honce Hincl]
    by (unfold rest; now destruct (get i x)).
  split.
  - constructor; auto. now intros ?%Hincl%In_without.
  - intros j [<-|[]%Hincl%In_without]; auto.
Qed.

Lemma taken_put i v x t : ~ In i (taken t x) -> taken t (put i v x) = taken t x.
Proof.
  induction t as [|j t0 IH0 t1 IH1]; simpl; auto. intros H. rewrite get_other by tauto.
  f_equal. destruct (get j x); tauto.
Qed.

(* A tree may pay by the outcome of a test, as long as it pays the cost on average. *)
Lemma mean_paid (price : nat -> bool -> Q) t :
  (forall i, (1 - p i) * price i false + p i * price i true == cost I i) ->
  forall l ones, incl l (tests I) -> decides_from I l ones t ->
  mean (tests I) (fun x => sum (fun i => price i (get i x)) (taken t x)) == expected_cost I t.
Proof.
  intros Hfair. set (paid t x := sum (fun i => price i (get i x)) (taken t x)).
  induction t as [|i t0 IH0 t1 IH1]; intros l ones Hincl; [intros _; exact (mean_const _ 0)|].
  intros (Hi & H0 & H1). cbn [expected_cost].
  assert (Hblind : forall t ones v x, decides_from I (without i l) ones t ->
    paid t (put i v x) == paid t x).
  { intros t ones' v x Ht. destruct (taken_once t x _ _ Ht) as [_ Htaken]. unfold paid.
    rewrite taken_put by now intros ?%Htaken%In_without.
    apply sum_eq. intros j [_ Hj]%Htaken%In_without. now rewrite get_other. }
  rewrite <- (IH0 _ _ (without_incl i _ _ Hincl) H0), <- (IH1 _ _ (without_incl i _ _ Hincl) H1).
  rewrite <- !mean_times, <- (mean_const (tests I) (cost I i)), <- !mean_plus.
  rewrite (mean_averaged i) by auto. apply mean_eq. intros x. unfold averaged. simpl.
  rewrite !get_same. fold (paid t0 (put i false x)) (paid t1 (put i true x)).
  rewrite (Hblind t0 _ _ _ H0), (Hblind t1 _ _ _ H1), <- Hfair. unfold paid. ring.
Qed.

(* A tree that decides the class has seen enough ones, or zeros, for every cut. *)
Lemma taken_enough t x cut : In cut (cuts I) -> forall l ones, NoDup l -> decides_from I l ones t ->
  (cut <= ones + count true x (taken t x) \/ ones + length l < cut + count false x (taken t x))%nat.
Proof.
  intros Hcut. induction t as [|i t0 IH0 t1 IH1]; simpl; intros l ones Hl.
  - rewrite decided_spec. intros H. specialize (H cut Hcut). lia.
  - intros (Hi & H0%IH0 & H1%IH1); auto. rewrite (without_length i l Hl Hi).
    destruct (get i x); simpl; lia.
Qed.

End Outcomes.
